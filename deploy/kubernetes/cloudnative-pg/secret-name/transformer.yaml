apiVersion: builtin
kind: ReplacementTransformer
metadata:
  name: database-secret-name
replacements:
  - source: {group: postgresql.cnpg.io, kind: Cluster, fieldPath: metadata.name}
    targets:
      - select: {kind: DatabaseSecretName}
        fieldPaths: [metadata.name]
  - source: {kind: DatabaseSecretName, fieldPath: suffix}
    targets:
      - select: {kind: DatabaseSecretName}
        fieldPaths: [metadata.name]
        # An index beyond the last part adds a part.
        options: {delimiter: "-", index: 1000}
