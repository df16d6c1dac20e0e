apiVersion: v1
kind: Namespace
metadata:
  name: notes
---
apiVersion: keyturn.dev/v1alpha1
kind: SecretStore
metadata:
  name: main
  namespace: notes
spec:
  access:
    - serviceAccounts: [notebook]
      kv:
        read: [rewrap]
      transit:
        encrypt: [notes]
        decrypt: [notes]
        rewrap: [notes]
---
apiVersion: keyturn.dev/v1alpha1
kind: TransitKey
metadata:
  name: notes
  namespace: notes
spec:
  storeRef:
    name: main
---
# The sidecar sends this token, and the app checks it.
apiVersion: keyturn.dev/v1alpha1
kind: KvSecret
metadata:
  name: rewrap
  namespace: notes
spec:
  storeRef:
    name: main
  path: rewrap
  data:
    token:
      generate: {}
