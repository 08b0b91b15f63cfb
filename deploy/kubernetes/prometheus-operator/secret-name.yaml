# This placeholder works like those in ../base/secret-names.yaml.
# It has a kind of its own, so that one kustomization can list both folders.
apiVersion: pagemirror.local/v1
kind: ScrapeSecretName
metadata:
  name: pagemirror-tokens
  annotations: {config.kubernetes.io/local-config: "true"}
