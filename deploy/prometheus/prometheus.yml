# Prometheus when it pages. grafana.yml takes its place when Grafana does.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [rules.yml]

scrape_configs:
  - job_name: hawkes-monitor
    static_configs:
      - targets: ["monitor:9718"]  # With shards or a standby, list every monitor.

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]
