# Paused, because Prometheus and Alertmanager page by default. docs/deploy.md says how to switch.
apiVersion: 1
groups:
  - orgId: 1
    name: hawkes
    folder: Hawkes
    interval: 10s
    rules:
      - &rule
        uid: hawkes-market
        title: Hawkes market alert
        isPaused: true
        condition: A
        for: 0s
        noDataState: OK
        execErrState: Error
        notification_settings: {receiver: hawkes-pages, group_wait: 10s, group_interval: 30s}
        labels: {kind: market}
        annotations:
          summary: '{{ $labels.rule }} is above its alert level.'
          runbook: docs/runbook.md#hawkesmarketalert
        data:
          - &query
            refId: A
            datasourceUid: prometheus
            relativeTimeRange: {from: 60, to: 0}
            model:
              refId: A
              instant: true
              expr: >-
                max by (symbol, rule, severity) (time() - hawkes_alert_fired_time_seconds{severity="critical"} < bool 30 > 0
                or hawkes_alert_firing{severity="critical"})
      - <<: *rule
        uid: hawkes-feed
        title: Hawkes feed alert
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
        labels: {kind: feed, severity: critical}
        annotations:
          summary: 'The monitor {{ $labels.instance }} cannot be scraped.'
          runbook: docs/runbook.md#hawkesmonitordown
        data:
          - <<: *query
            model: {refId: A, instant: true, expr: '1 - up{job="hawkes-monitor"}'}
