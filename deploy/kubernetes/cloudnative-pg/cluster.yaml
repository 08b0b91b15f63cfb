# The operator writes the secret pagemirror-db-app, whose `uri` always leads to the primary.
# Dashboards can read from the replicas, through the service pagemirror-db-ro.
apiVersion: postgresql.cnpg.io/v1
kind: Cluster
metadata:
  name: pagemirror-db
  labels:
    app.kubernetes.io/name: postgresql
    app.kubernetes.io/part-of: pagemirror
    # The policy in ../protect-database refuses to delete a Cluster that has this label.
    pagemirror/protected: "true"
  # The history cannot be fetched again, so Argo CD and Flux must not delete the database either.
  annotations:
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    kustomize.toolkit.fluxcd.io/prune: disabled
spec:
  # Without this line, the major version would depend on the version of the operator.
  # If the database already exists, name the image that it runs now.
  imageName: ghcr.io/cloudnative-pg/postgresql:17-standard-trixie
  instances: 3
  bootstrap:
    initdb: {database: pagemirror, owner: pagemirror, encoding: UTF8}
  storage: {size: 10Gi}
  resources:
    requests: {cpu: 250m, memory: 1Gi}
    limits: {memory: 1Gi}
