apiVersion: v1
kind: Service
metadata:
  name: pagemirror
spec:
  selector: {app.kubernetes.io/name: pagemirror, app.kubernetes.io/instance: pagemirror}
  ports:
    - {name: http, port: 9470, targetPort: http}
