# This makes Kubernetes refuse to delete pagemirror's database. It needs Kubernetes 1.30 or later.
# Apply it by itself, once for the whole cluster. If another kustomization listed this folder,
# `kubectl delete -k` would delete the protection too.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - policy.yaml
labels:
  - pairs: {app.kubernetes.io/name: pagemirror, app.kubernetes.io/part-of: pagemirror}
