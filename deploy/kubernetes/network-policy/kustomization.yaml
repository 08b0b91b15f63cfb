# This limits who can connect to the daemons. It needs a network plugin that enforces NetworkPolicies.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - network-policy.yaml
configurations:
  - name-references.yaml
labels:
  - pairs: {app.kubernetes.io/name: pagemirror, app.kubernetes.io/part-of: pagemirror}
