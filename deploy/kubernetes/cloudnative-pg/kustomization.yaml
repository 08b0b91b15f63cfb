# pagemirror with a replicated Postgres. Needs the CloudNativePG operator.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../base
  - cluster.yaml
