# Kustomize renames a reference only if it knows the object, and the Secrets are created outside it.
# These placeholders make it add namePrefix and nameSuffix to their names. They are never sent to the cluster.
apiVersion: pagemirror.local/v1
kind: TokensSecretName
metadata:
  name: pagemirror-tokens
  annotations: {config.kubernetes.io/local-config: "true"}
---
apiVersion: pagemirror.local/v1
kind: DatabaseSecretName
metadata:
  name: pagemirror-db-app
  annotations: {config.kubernetes.io/local-config: "true"}
# CloudNativePG adds this word to the name of its Cluster.
suffix: app
