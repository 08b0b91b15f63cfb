# This adds scraping and alerts to base or cloudnative-pg. It needs the Prometheus Operator.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - pod-monitor.yaml
  - rules.yaml
  - secret-name.yaml
configurations:
  - name-references.yaml
labels:
  - pairs: {app.kubernetes.io/name: pagemirror, app.kubernetes.io/part-of: pagemirror}
