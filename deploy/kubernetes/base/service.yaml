apiVersion: v1
kind: Service
metadata:
  name: pagemirror
  labels: {app.kubernetes.io/name: pagemirror}
spec:
  selector: {app.kubernetes.io/name: pagemirror}
  ports:
    - {name: http, port: 9470, targetPort: http}
