nameReference:
  - kind: ScrapeSecretName
    fieldSpecs:
      - {kind: PodMonitor, path: spec/podMetricsEndpoints/authorization/credentials/name}
  # This entry is for a kustomization that makes the Secret itself, with secretGenerator.
  - kind: Secret
    version: v1
    fieldSpecs:
      - {kind: PodMonitor, path: spec/podMetricsEndpoints/authorization/credentials/name}
  # The PodMonitor has the same name as the Deployment, and that name is the pods' instance label.
  - kind: PodMonitor
    fieldSpecs:
      - kind: PodMonitor
        path: spec/selector/matchLabels/app.kubernetes.io\/instance
