apiVersion: 1
contactPoints:
  - orgId: 1
    name: hawkes-pages
    receivers:
      - uid: hawkes-pages
        type: slack
        settings:
          url: $GF_HAWKES_WEBHOOK
          title: '{{ .Status }}: {{ .CommonLabels.alertname }} ({{ len .Alerts }})'
          text: >-
            {{ range .Alerts }}{{ .Status }}
            {{ printf "%s %s" .Labels.symbol .Annotations.summary | reReplaceAll "&" "&amp;" | reReplaceAll "<" "&lt;" | reReplaceAll ">" "&gt;" }}{{ "\n" }}{{ end }}
