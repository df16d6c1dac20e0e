apiVersion: keyturn.dev/v1alpha1
kind: TransitKey
metadata:
  name: orders
  namespace: shop
spec:
  storeRef:
    name: main
  type: aes256-gcm96
