# Compose sets HAWKES_PAUSED by who pages; see docs/deploy.md.
apiVersion: 1
groups:
  - orgId: 1
    name: hawkes
    folder: Hawkes
    interval: 10s
    rules:
      - &rule
        uid: hawkes-market
        title: Hawkes incident
        isPaused: $HAWKES_PAUSED
        condition: A
        for: 0s
        noDataState: OK
        execErrState: Error
        notification_settings:
          {receiver: hawkes-pages, group_by: [grafana_folder, alertname, incident], group_wait: 1s, group_interval: 10s, repeat_interval: 4d}
        labels: {kind: incident, severity: critical}
        annotations:
          summary: '{{ $labels.summary }}'
          url: '{{ $labels.url }}'
          runbook: '{{ $labels.runbook }}'
        data:
          - &query
            refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 60, to: 0}
            model:
              refId: A
              instant: true
              expr: max by (incident, stage, url, runbook, summary) (hawkes_incident_page)
      - <<: *rule
        uid: hawkes-reminder
        title: Hawkes incident not acknowledged
        for: 1h
        notification_settings: {receiver: hawkes-reminders, repeat_interval: 1h}
        labels: {kind: reminder, severity: critical}
        data:
          - <<: *query
            model:
              refId: A
              instant: true
              expr: hawkes_incident_page{stage="1"} unless on (incident) hawkes_incident_acknowledged == 1
      - <<: *rule
        uid: hawkes-feed
        title: Hawkes feed alert
        notification_settings: &feed {receiver: hawkes-pages, group_wait: 10s, group_interval: 10s}
        labels: {kind: feed}
        annotations:
          summary: 'The check {{ $labels.rule }} fails on {{ $labels.instance }}.'
          runbook: docs/runbook.md
        data:
          - <<: *query
            model: {refId: A, instant: true, expr: hawkes_feed_alert_firing}
      - <<: *rule
        uid: hawkes-down
        title: Hawkes monitor down
        for: 1m
        noDataState: Alerting
        notification_settings: *feed
        labels: {kind: feed, severity: critical}
        annotations:
          summary: 'The monitor {{ $labels.instance }} cannot be scraped.'
          runbook: docs/runbook.md#hawkesmonitordown
        data:
          - <<: *query
            model: {refId: A, instant: true, expr: '1 - (up{job="hawkes-monitor"} or up and on (job, instance) last_over_time(hawkes_broker_connected[1d]))'}
