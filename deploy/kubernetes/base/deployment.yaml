apiVersion: apps/v1
kind: Deployment
metadata:
  name: pagemirror
spec:
  replicas: 2
  # Kubernetes cannot change the selector of an installed Deployment, so this one must stay as it is.
  selector:
    matchLabels: {app.kubernetes.io/name: pagemirror}
  template:
    metadata:
      labels: {app.kubernetes.io/name: pagemirror, app.kubernetes.io/instance: pagemirror}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 15
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: pagemirror, app.kubernetes.io/instance: pagemirror}
      containers:
        - name: pagemirror
          image: pagemirror
          ports:
            - {name: http, containerPort: 9470}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 15
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          resources:
            requests: {cpu: 50m, memory: 64Mi}
            limits: {memory: 256Mi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          # The mounts have no subPath, so that a changed Secret reaches the running pods.
          volumeMounts:
            - {name: config, mountPath: /etc/pagemirror, readOnly: true}
            - {name: tokens, mountPath: /run/pagemirror/tokens, readOnly: true}
            - {name: database, mountPath: /run/pagemirror/database, readOnly: true}
      volumes:
        - name: config
          configMap: {name: pagemirror}
        - name: tokens
          secret: {secretName: pagemirror-tokens, defaultMode: 0440}
        - name: database
          secret: {secretName: pagemirror-db-app, defaultMode: 0440}
