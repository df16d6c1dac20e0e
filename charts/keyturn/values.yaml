# "make docs" turns these comments into docs/reference/chart-values.md.

# The operator and the sidecar share one image, which you build with `make image`.
image:
  # Where you pushed it.
  repository: localhost/keyturn
  # Empty means the chart's appVersion.
  tag: ""
  # When to pull it.
  pullPolicy: IfNotPresent
# Names of Secrets in the release's namespace, for the chart's own pods.
imagePullSecrets: []

# ServiceAccounts that may do everything: NAME in the release's namespace, or NAMESPACE/NAME.
# The chart creates keyturn-admin while this list names it.
administrators: [keyturn-admin]

# What opens the data. See docs/concepts/seals-and-backups.md.
seal:
  # secret: a key in the Secret keyturn-seal. shamir: people unseal each pod with their shares.
  # transit: a key of another Vault. With the last two, you run `vault operator init` yourself.
  type: secret
  transit:
    # Such as `https://vault.example.com:8200/v1/transit/keys/keyturn`. A namespace goes after /v1/.
    keyUrl: ""
    # A Secret with the field token.
    tokenSecret: ""
    # A Secret with ca.crt. Empty means the public CAs.
    caSecret: ""
# Set this only during a change of the seal. See docs/guides/change-the-seal.md.
oldSeal:
  # The seal that the data has now.
  type: ""
  # The same fields as in seal.transit.
  transit: {keyUrl: "", tokenSecret: "", caSecret: ""}

# Read at the first start only, and only with the seal type secret.
recovery:
  # How many recovery shares to make.
  shares: 5
  # How many of them are a quorum.
  threshold: 3

audit:
  # Each replica writes an audit log to its standard output, as the device keyturn-stdout.
  stdout: true

acme:
  # Serve ACME only to accounts with an external binding. See docs/reference/acme.md.
  requireBinding: false

# Connections that the engine opens to other servers. See docs/reference/outbound.md.
outbound:
  # Where stores may connect, as rules such as `shop/main=db.shop.svc:5432` or `*=10.20.0.0/16:443`.
  allow: []
  # An HTTP proxy, such as `http://proxy.example.com:3128`.
  proxy: ""
  # Names, `*.` patterns, addresses and CIDR blocks to reach without that proxy.
  noProxy: []

operator:
  # All replicas serve the API, and one of them runs the controllers.
  replicas: 3
  # The least severity to log.
  logLevel: info
  # How much each replica takes on. Set any of maxRequests, maxConnections, maxSubscribers,
  # maxBufferMib and clientTimeout. The defaults are in docs/reference/commands.md.
  load: {}
  # The most MiB that one token's cubbyhole holds.
  maxCubbyholeMib: 16
  # For a large cluster, see the sizing in docs/reference/performance.md.
  resources:
    requests: {cpu: 100m, memory: 384Mi}
    limits: {memory: 1Gi}
  # Annotations for its pods.
  podAnnotations: {}
  # As in a pod.
  nodeSelector: {}
  # As in a pod.
  tolerations: []
  # As in a pod. Pods are also spread over nodes and zones where that is possible.
  affinity: {}
  # As in a pod.
  priorityClassName: ""

sidecar:
  # Names of Secrets that are added to each injected pod. They must exist in the pod's namespace.
  imagePullSecrets: []
  # A pod can change these with annotations.
  resources:
    requests: {cpu: 10m, memory: 64Mi}
    limits: {memory: 256Mi}

# See docs/guides/move-from-vault-agent.md.
vaultAgent:
  # Serve pods that have Vault Agent's annotations.
  enabled: false
  # The SecretStore in the pod's namespace, unless the pod names one with keyturn.dev/store.
  store: main
  # Only in these namespaces. Empty means all.
  namespaces: []

tls:
  # A Secret with tls.crt, tls.key and ca.crt. If empty, the operator issues a certificate.
  existingSecret: ""
  # More DNS names or IP addresses for the certificate that the operator issues.
  extraHosts: []

etcd:
  # The number of members. It cannot be changed after the install.
  replicas: 3
  image:
    # The image must have the program at /usr/local/bin/etcd.
    repository: gcr.io/etcd-development/etcd
    # etcd 3.6 or later.
    tag: v3.7.4
    # When to pull it.
    pullPolicy: IfNotPresent
  # etcd's quota. Ordinary writes stop at 80% of it. Keep it under half of storage.size.
  quotaMib: 2048
  # These cannot be changed after the install.
  storage:
    # The size of each member's volume.
    size: 8Gi
    # Empty means the cluster's default StorageClass.
    className: ""
  # "existing" lets a member without data join. See docs/guides/maintain-etcd.md.
  initialClusterState: new
  # Secrets with tls.crt, tls.key and ca.crt. Set both or neither. See docs/reference/installation.md.
  tls:
    # The members' certificate.
    memberSecret: ""
    # The operator's client certificate.
    clientSecret: ""
  # The limit covers 100,000 secrets and as many tokens.
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 2Gi}
  # Annotations for its pods.
  podAnnotations: {}
  # As in a pod.
  nodeSelector: {}
  # As in a pod.
  tolerations: []
  # As in a pod. Pods are also spread over nodes and zones where that is possible.
  affinity: {}
  # As in a pod.
  priorityClassName: ""
  # etcd's image names no user but root. Ignored on OpenShift, which assigns one.
  runAsUser: 65532

# An etcd of your own. See docs/reference/installation.md.
externalEtcd:
  # Its members, as `https://HOST:PORT`. With any here, the chart runs no etcd.
  endpoints: []
  # What all of Keyturn's keys start with.
  prefix: keyturn
  # Its quota, which etcd before 3.6 does not tell. With 0, Keyturn asks etcd.
  quotaMib: 0
  # A Secret with tls.crt, tls.key and ca.crt.
  clientSecret: ""

rbac:
  # Read and write Secrets in every namespace, for a KvSecret's secretKeyRef and syncTo.
  secrets: true
  # Patch Deployments, StatefulSets and DaemonSets, for a RotationPolicy's restart.
  restarts: true
  # Let the built-in roles admin and edit manage Keyturn's resources.
  aggregate: true

# See docs/guides/back-up.md.
backup:
  # Take backups on a schedule. Rotations then wait until a backup holds their new key version.
  enabled: false
  # Declare that something else runs `keyturn backup`, so that rotations wait for it in the same way.
  external: false
  # The CronJob's schedule.
  schedule: "0 * * * *"
  # age public keys. `keyturn backup keygen` makes one.
  recipients: []
  # A PersistentVolumeClaim in the release's namespace.
  existingClaim: ""
  # How many of the newest backups to keep.
  keep: 72

networkPolicy:
  # Let only the operator and the backup job reach etcd.
  enabled: true

# These need the Prometheus Operator. See docs/reference/metrics.md.
monitoring:
  # Scrape the operator and etcd.
  serviceMonitor: false
  # Install the alert rules.
  alerts: false
  # Labels for those objects, by which your Prometheus selects them.
  labels: {}
