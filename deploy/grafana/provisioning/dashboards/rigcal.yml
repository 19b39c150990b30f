apiVersion: 1
providers:
  - name: rigcal
    type: file
    options:
      path: /etc/grafana/dashboards
