apiVersion: v1
kind: Namespace
metadata:
  name: people
---
apiVersion: keyturn.dev/v1alpha1
kind: SecretStore
metadata:
  name: main
  namespace: people
spec:
  access:
    - serviceAccounts: [registry]
      kv:
        read: [db/main]
      transit:
        encrypt: [personal]
        decrypt: [personal]
        rewrap: [personal]
---
apiVersion: keyturn.dev/v1alpha1
kind: TransitKey
metadata:
  name: personal
  namespace: people
spec:
  storeRef:
    name: main
