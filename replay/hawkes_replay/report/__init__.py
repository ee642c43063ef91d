"""What `analyze` and the studies show: terminal, HTML page, figures and OpenMetrics."""
