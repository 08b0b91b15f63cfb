# The operator writes the secret pagemirror-db-app, whose `uri` always leads to the primary.
# Dashboards can read from the replicas, through the service pagemirror-db-ro.
apiVersion: postgresql.cnpg.io/v1
kind: Cluster
metadata:
  name: pagemirror-db
spec:
  instances: 3
  bootstrap:
    initdb: {database: pagemirror, owner: pagemirror, encoding: UTF8}
  storage: {size: 10Gi}
  resources:
    requests: {cpu: 250m, memory: 1Gi}
    limits: {memory: 1Gi}
