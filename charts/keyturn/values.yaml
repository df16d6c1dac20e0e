# docs/install.md explains each of these, and docs/performance.md the requests and limits.

# The operator and the sidecar share one image, which you build with `make image`.
image:
  repository: localhost/keyturn
  tag: "" # Empty: the chart's appVersion.
  pullPolicy: IfNotPresent
# Names of Secrets in the release's namespace.
imagePullSecrets: []

# ServiceAccounts that may do everything: NAME in the release's namespace, or NAMESPACE/NAME.
# The chart creates keyturn-admin while this list names it.
administrators: [keyturn-admin]

# docs/custody.md explains these, and how to change the seal.
seal:
  # secret: a key in the Secret keyturn-seal. shamir: people unseal each pod with their shares.
  # transit: a key of another Vault. With the last two, you run `vault operator init` yourself.
  type: secret
  transit:
    keyUrl: "" # Such as https://vault.example.com:8200/v1/transit/keys/keyturn
    tokenSecret: "" # A Secret with the field token.
    caSecret: "" # A Secret with ca.crt. Empty: the public CAs.
# Only while the seal is being changed: the one that the data has now.
oldSeal:
  type: ""
  transit: {keyUrl: "", tokenSecret: "", caSecret: ""}

# Read at the first start only, and only with the seal type secret.
recovery:
  shares: 5
  threshold: 3

# Each replica writes an audit log to its standard output. See docs/audit.md.
audit:
  stdout: true

# No PKI mount may serve ACME to an account that has no external binding. See docs/acme.md.
acme:
  requireBinding: false

operator:
  replicas: 3
  logLevel: info
  # How much each replica takes on. Empty: the defaults in docs/server.md. Set any of maxRequests,
  # maxConnections, maxSubscribers, maxBufferMib and clientTimeout.
  load: {}
  resources:
    requests: {cpu: 100m, memory: 384Mi}
    limits: {memory: 1Gi}
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""

sidecar:
  # Names of Secrets that are added to each injected pod. They must exist in the pod's namespace.
  imagePullSecrets: []
  resources:
    requests: {cpu: 10m, memory: 64Mi}
    limits: {memory: 256Mi}

# Serve pods that have Vault Agent's annotations. See docs/vault-agent.md.
vaultAgent:
  enabled: false
  # The SecretStore in the pod's namespace, unless the pod names one with keyturn.dev/store.
  store: main
  # To move a few namespaces at a time. Empty: all.
  namespaces: []

tls:
  # A Secret with tls.crt, tls.key and ca.crt to serve with. Empty: the operator issues its own.
  existingSecret: ""
  # More DNS names or IP addresses for the certificate that the operator issues.
  extraHosts: []

etcd:
  # 1, 3 or 5. It cannot be changed after the install.
  replicas: 3
  image:
    repository: gcr.io/etcd-development/etcd
    tag: v3.7.4
    pullPolicy: IfNotPresent
  storage:
    size: 8Gi
    className: "" # Empty: the cluster's default.
  # "existing" only while a member that has lost its volume is replaced.
  initialClusterState: new
  tls:
    # Secrets with tls.crt, tls.key and ca.crt. Set both or neither.
    memberSecret: ""
    clientSecret: ""
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 2Gi}
  podAnnotations: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""
  # etcd's image names no user but root. Ignored on OpenShift, which assigns one.
  runAsUser: 65532

# With endpoints here, the chart runs no etcd.
externalEtcd:
  endpoints: []
  prefix: keyturn
  # A Secret with tls.crt, tls.key and ca.crt.
  clientSecret: ""

rbac:
  # Read and write Secrets in every namespace, for a KvSecret's secretKeyRef and syncTo.
  secrets: true
  # Patch Deployments, StatefulSets and DaemonSets, for a RotationPolicy's restart.
  restarts: true
  # Let the built-in roles admin and edit manage Keyturn's resources.
  aggregate: true

# A CronJob that saves encrypted backups to a volume. docs/backup.md explains it.
backup:
  enabled: false
  schedule: "0 * * * *"
  # age public keys. `keyturn backup keygen` makes one.
  recipients: []
  # A PersistentVolumeClaim in the release's namespace.
  existingClaim: ""
  keep: 72

networkPolicy:
  enabled: true

# These need the Prometheus Operator.
monitoring:
  serviceMonitor: false
  alerts: false
  labels: {}
