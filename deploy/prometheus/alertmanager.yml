route:
  receiver: pages
  # Symbols that fire together arrive as one notification.
  group_by: [alertname, severity]
  group_wait: 10s
  group_interval: 30s
  repeat_interval: 4h
  routes:
    # Market warnings show in the dashboards and page nobody.
    - matchers: ['kind="market"', 'severity="warning"']
      receiver: nobody

receivers:
  - name: nobody
  # Slack's format, which Mattermost, Rocket.Chat and others accept too.
  - name: pages
    slack_configs:
      - api_url_file: /run/secrets/webhook_url
        send_resolved: true
        title: '{{ .Status }}: {{ .CommonLabels.alertname }} ({{ len .Alerts }})'
        text: >-
          {{ range $index, $alert := .Alerts }}{{ if lt $index 20 }}{{ if eq .Labels.replay "true" }}[replay] {{ end }}{{ .Status }}
          {{ printf "%s %s" .Labels.symbol .Annotations.summary | reReplaceAll "&" "&amp;" | reReplaceAll "<" "&lt;" | reReplaceAll ">" "&gt;" }}{{ "\n" }}{{ end }}{{ end }}
        mrkdwn_in: []
