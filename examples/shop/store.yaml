apiVersion: keyturn.dev/v1alpha1
kind: SecretStore
metadata:
  name: main
  namespace: shop
spec:
  access:
    - serviceAccounts: [checkout]
      kv:
        read: ['db/*']
      transit:
        encrypt: [orders]
        decrypt: [orders]
        rewrap: [orders]
