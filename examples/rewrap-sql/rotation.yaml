apiVersion: keyturn.dev/v1alpha1
kind: RotationPolicy
metadata:
  name: personal
  namespace: people
  annotations:
    # Each new value rotates once, now.
    keyturn.dev/rotate: '0'
spec:
  targetRef:
    kind: TransitKey
    name: personal
  schedule: '0 3 * * 0'
  timeZone: Europe/Paris
  rewrap:
    - name: people
      podSelector:
        matchLabels:
          app: registry
      sql:
        driver: postgres # or mysql, which also serves MariaDB
        urlFrom:
          path: db/main
          key: url
        table: people
        primaryKey: [id]
        columns: [birthday, email]
  retire:
    keepVersions: 3
    quietPeriod: 5s # short, to be watched; in production, longer than your rarest job's period
