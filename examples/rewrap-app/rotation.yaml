apiVersion: keyturn.dev/v1alpha1
kind: RotationPolicy
metadata:
  name: notes
  namespace: notes
  annotations:
    # Each new value rotates once, now.
    keyturn.dev/rotate: '0'
spec:
  targetRef:
    kind: TransitKey
    name: notes
  interval: 30d
  rewrap:
    - name: notes
      podSelector:
        matchLabels:
          app: notebook
      app:
        port: 8300
        scope: Pod # each pod has a file of its own; Shared is for one store behind all pods
        tokenFrom:
          path: rewrap
          key: token
  retire:
    keepVersions: 1
    quietPeriod: 5s # short, to be watched; in production, longer than your rarest job's period
