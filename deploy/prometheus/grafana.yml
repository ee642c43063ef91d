# Prometheus when Grafana pages: it only scrapes.
global:
  scrape_interval: 5s

scrape_configs:
  - job_name: hawkes-monitor
    static_configs:
      - targets: ["monitor:9718"]  # With shards or a standby, list every monitor.
