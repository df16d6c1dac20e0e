# Put your database's URL here. Outside a trial, use `encrypted` or `secretKeyRef` for it.
apiVersion: keyturn.dev/v1alpha1
kind: KvSecret
metadata:
  name: database
  namespace: people
spec:
  storeRef:
    name: main
  path: db/main
  data:
    url:
      value: postgres://app:change-me@localhost:5432/people
