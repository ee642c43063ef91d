# The monitor decides when an alert fires, in event time and by each symbol's own levels.
# These rules only carry that decision. `max by` makes a monitor and its standby one alert.
groups:
  - name: hawkes-market
    rules:
      - alert: HawkesMarketAlert
        # The second half catches an alert that came and went between two scrapes.
        expr: >-
          max by (symbol, rule, severity) (hawkes_alert_firing == 1
          or time() - hawkes_alert_fired_time_seconds < 30)
        labels: {kind: market}
        annotations:
          summary: >-
            {{ $labels.rule }} is above its alert level.
            {{- $symbol := printf "{symbol=%q}" $labels.symbol }}
            {{- with printf "max(hawkes_rolling_branching_ratio%s)" $symbol | query }}
            Rolling ñ is {{ . | first | value | printf "%.2f" }}.{{ end }}
            {{- with printf "time() - max(hawkes_event_time_seconds%s) > 3600" $symbol | query }}
            This is a replay.{{ end }}
          runbook: docs/runbook.md#hawkesmarketalert

  - name: hawkes-feed
    rules:
      - alert: HawkesMonitorDown
        expr: up{job="hawkes-monitor"} == 0 or absent(up{job="hawkes-monitor"})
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
