apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: pagemirror
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: pagemirror, app.kubernetes.io/instance: pagemirror}
  # Outgoing connections stay open, because sources and alert targets have no fixed addresses.
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {}
        - namespaceSelector:
            matchLabels: {pagemirror/client: "true"}
      ports:
        - {port: http, protocol: TCP}
