apiVersion: keyturn.dev/v1alpha1
kind: RotationPolicy
metadata:
  name: orders
  namespace: shop
  # Each new value of this annotation rotates once, now.
  # annotations: { keyturn.dev/rotate: '1' }
spec:
  targetRef:
    kind: TransitKey
    name: orders
  interval: 30d
  rewrap:
    - name: spool
      podSelector:
        matchLabels:
          app: checkout
      files:
        paths: ['/data/**/*.json']
        writeMode: Replace
  retire:
    keepVersions: 3
    quietPeriod: 1h
