# pagemirror with a replicated Postgres. Needs the CloudNativePG operator.
# WARNING: `kubectl delete -k` on this folder deletes the database and its history. See docs/kubernetes.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
  - cluster.yaml
transformers:
  - secret-name
