apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: pagemirror-protect-database
spec:
  matchConstraints:
    objectSelector:
      matchLabels: {pagemirror/protected: "true"}
    resourceRules:
      - apiGroups: [postgresql.cnpg.io]
        apiVersions: ["*"]
        resources: [clusters]
        operations: [DELETE]
  validations:
    - expression: "false"
      reason: Forbidden
      message: >-
        This database has pagemirror's history, which cannot be fetched again.
        To delete it, make a backup and remove its label pagemirror/protected.
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: pagemirror-protect-database
spec:
  policyName: pagemirror-protect-database
  validationActions: [Deny]
