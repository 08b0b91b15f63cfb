apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: pagemirror
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: pagemirror, app.kubernetes.io/instance: pagemirror}
  podMetricsEndpoints:
    - port: http
      # Otherwise the operator's own `endpoint` label displaces ours, which every alert names.
      honorLabels: true
      authorization:
        credentials: {name: pagemirror-tokens, key: http.token}
