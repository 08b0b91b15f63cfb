apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: pagemirror
spec:
  maxUnavailable: 1
  # While the database is down no pod is ready, which must not block the draining of a node.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: pagemirror, app.kubernetes.io/instance: pagemirror}
