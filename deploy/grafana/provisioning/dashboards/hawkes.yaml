apiVersion: 1
providers:
  - name: hawkes
    folder: Hawkes
    type: file
    options: {path: /etc/hawkes/dashboards}
