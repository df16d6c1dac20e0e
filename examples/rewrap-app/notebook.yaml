# Stands for the pod that runs app.js. `keyturn dev` starts its sidecar, and you start the app.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: notebook
  namespace: notes
automountServiceAccountToken: false
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: notebook
  namespace: notes
spec:
  selector:
    matchLabels:
      app: notebook
  template:
    metadata:
      labels:
        app: notebook
      annotations:
        keyturn.dev/store: main
    spec:
      serviceAccountName: notebook
      containers:
        - name: app
          image: busybox:1.37
          command: [sh, -c, 'trap exit TERM; sleep 2147483647 & wait']
