apiVersion: 1
providers:
  - name: logucb
    type: file
    options:
      path: /etc/grafana/dashboards
