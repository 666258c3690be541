apiVersion: 1
providers:
  - name: slipwatch
    folder: slipwatch
    type: file
    options:
      path: /etc/grafana/dashboards
