# These take the place of the role, the policy and the secrets in Vault.
apiVersion: keyturn.dev/v1alpha1
kind: SecretStore
metadata:
  name: main
  namespace: billing
spec:
  access:
    - serviceAccounts: [invoices]
      kv:
        read: ['db/*', 'payments/*']
---
# In Vault: secret/data/db/main
apiVersion: keyturn.dev/v1alpha1
kind: KvSecret
metadata:
  name: db
  namespace: billing
spec:
  storeRef:
    name: main
  path: db/main
  data:
    username:
      value: invoices
    password:
      generate:
        length: 32
---
# In Vault: payments/data/api, on a KV mount of its own.
apiVersion: keyturn.dev/v1alpha1
kind: KvSecret
metadata:
  name: payments
  namespace: billing
spec:
  storeRef:
    name: main
  path: payments/api
  data:
    account:
      value: example
