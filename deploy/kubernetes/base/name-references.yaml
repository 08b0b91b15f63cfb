nameReference:
  - kind: TokensSecretName
    fieldSpecs:
      - {kind: Deployment, path: spec/template/spec/volumes/secret/secretName}
  - kind: DatabaseSecretName
    fieldSpecs:
      - {kind: Deployment, path: spec/template/spec/volumes/secret/secretName}
  # The instance label follows the Deployment's name, so that two installations can share a namespace.
  - kind: Deployment
    fieldSpecs:
      - kind: Deployment
        path: spec/template/metadata/labels/app.kubernetes.io\/instance
      - kind: Deployment
        path: spec/template/spec/topologySpreadConstraints/labelSelector/matchLabels/app.kubernetes.io\/instance
      - kind: Service
        path: spec/selector/app.kubernetes.io\/instance
      - kind: PodDisruptionBudget
        path: spec/selector/matchLabels/app.kubernetes.io\/instance
