# Stands for your app. Its sidecar does the rewrapping, so the app needs no code for it.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: registry
  namespace: people
automountServiceAccountToken: false
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: registry
  namespace: people
spec:
  selector:
    matchLabels:
      app: registry
  template:
    metadata:
      labels:
        app: registry
      annotations:
        keyturn.dev/store: main
    spec:
      serviceAccountName: registry
      containers:
        - name: app
          image: busybox:1.37
          command: [sh, -c, 'trap exit TERM; sleep 2147483647 & wait']
