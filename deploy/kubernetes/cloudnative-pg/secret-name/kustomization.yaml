# CloudNativePG names its Secret CLUSTER-app, so a nameSuffix belongs before "-app" and not after it.
# A kustomization that sets nameSuffix lists this folder under `transformers`, which run after the renaming.
# Kustomize's `vars` would need no such line, but they are deprecated, and two installations cannot share them.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - transformer.yaml
