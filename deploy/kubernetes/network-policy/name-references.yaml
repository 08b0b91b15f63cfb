nameReference:
  # The policy has the same name as the Deployment, and that name is the pods' instance label.
  - kind: NetworkPolicy
    fieldSpecs:
      - kind: NetworkPolicy
        path: spec/podSelector/matchLabels/app.kubernetes.io\/instance
