apiVersion: keyturn.dev/v1alpha1
kind: KvSecret
metadata:
  name: db
  namespace: shop
spec:
  storeRef:
    name: main
  path: db/main
  data:
    username:
      value: app
    password:
      generate:
        length: 32
