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

