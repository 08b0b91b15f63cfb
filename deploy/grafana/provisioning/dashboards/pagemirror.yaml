apiVersion: 1
providers:
  - name: pagemirror
    type: file
    options:
      path: /etc/grafana/dashboards
