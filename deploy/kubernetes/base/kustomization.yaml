apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
  - disruption-budget.yaml
  - secret-names.yaml
configurations:
  - name-references.yaml
labels:
  - pairs: {app.kubernetes.io/name: pagemirror, app.kubernetes.io/part-of: pagemirror}
# The name carries a hash, so a changed config rolls the pods.
configMapGenerator:
  - name: pagemirror
    files: [pagemirror.toml]
# No image is published: build the Dockerfile, push it, and name it here.
images:
  - name: pagemirror
    newName: registry.example.org/pagemirror
    newTag: 0.1.0
