# The monitor decides when an incident pages, in event time and by its own levels. These rules only
# carry that decision. `max by` makes a monitor and its standby one alert.
groups:
  - name: hawkes-market
    rules:
      # One alert when it opens, and one more each time it grows much worse. They end together.
      - alert: HawkesIncident
        expr: max by (incident, stage) (hawkes_incident_page)
        labels: {kind: incident, severity: critical}
        annotations: &page
          summary: >-
            {{ with printf "hawkes_incident_page{incident=%q,stage=%q}" $labels.incident $labels.stage | query -}}
            {{ . | first | label "summary" }}{{ end }}
          url: >-
            {{ with printf "hawkes_incident_page{incident=%q}" $labels.incident | query -}}
            {{ . | first | label "url" }}{{ end }}
          runbook: >-
            {{ with printf "hawkes_incident_page{incident=%q}" $labels.incident | query -}}
            {{ . | first | label "runbook" }}{{ end }}
      - alert: HawkesIncidentUnacknowledged
        expr: >-
          max by (incident, stage) (hawkes_incident_page{stage="1"})
          unless on (incident) hawkes_incident_acknowledged == 1
        for: 1h
        labels: {kind: reminder, severity: critical}
        annotations: *page

  - name: hawkes-feed
    rules:
      - alert: HawkesMonitorDown
        # Under any job, a monitor is a target that has given the monitor's metrics.
        expr: >-
          up{job="hawkes-monitor"} == 0
          or (up == 0 and on (job, instance) last_over_time(hawkes_broker_connected[1d]))
          or on () (absent(hawkes_broker_connected) unless on () up{job="hawkes-monitor"})
        for: 1m
        labels: {kind: feed, severity: critical}
        annotations:
          summary: The monitor {{ $labels.instance }} cannot be scraped, so its markets are not watched.
          runbook: docs/runbook.md#hawkesmonitordown
      - alert: HawkesBrokerDown
        expr: hawkes_feed_alert_firing{rule="broker_down"} == 1
        labels: {kind: feed}
        annotations:
          summary: The monitor {{ $labels.instance }} is not subscribed to its broker.
          runbook: docs/runbook.md#hawkesbrokerdown
      - alert: HawkesFeedDead
        expr: hawkes_feed_alert_firing{rule="feed_dead"} == 1
        labels: {kind: feed}
        annotations:
          summary: A stream of {{ $labels.instance }} has sent no quote or heartbeat while its market is open.
          runbook: docs/runbook.md#hawkesfeeddead
      - alert: HawkesFeedGap
        expr: hawkes_feed_alert_firing{rule="feed_gap"} == 1
        labels: {kind: feed}
        annotations:
          summary: Data is missing at {{ $labels.instance }}; its windows are left out.
          runbook: docs/runbook.md#hawkesfeedgap
      - alert: HawkesFeedDropping
        expr: hawkes_feed_alert_firing{rule="feed_dropping"} == 1
        labels: {kind: feed}
        annotations:
          summary: The monitor {{ $labels.instance }} refuses many messages or quotes.
          runbook: docs/runbook.md#hawkesfeeddropping
      - alert: HawkesLag
        expr: hawkes_feed_alert_firing{rule="lag"} == 1
        labels: {kind: feed}
        annotations:
          summary: The results of {{ $labels.instance }} are more than 30 s behind the feed.
          runbook: docs/runbook.md#hawkeslag
      - alert: HawkesWriteFailed
        expr: hawkes_feed_alert_firing{rule="write_failed"} == 1
        labels: {kind: feed}
        annotations:
          summary: The monitor {{ $labels.instance }} cannot write its data folder; a crash now would lose data.
          runbook: docs/runbook.md#hawkeswritefailed
      - alert: HawkesDeliveryFailed
        expr: hawkes_feed_alert_firing{rule="delivery_failed"} == 1
        labels: {kind: feed}
        annotations:
          summary: The monitor {{ $labels.instance }} cannot deliver its own notifications.
          runbook: docs/runbook.md#hawkesdeliveryfailed
