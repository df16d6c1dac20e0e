# Written for Vault's injector. Nothing in this file knows of Keyturn.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: invoices
  namespace: billing
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: invoices
  namespace: billing
spec:
  replicas: 1
  selector:
    matchLabels:
      app: invoices
  template:
    metadata:
      labels:
        app: invoices
      annotations:
        vault.hashicorp.com/agent-inject: 'true'
        vault.hashicorp.com/agent-inject-status: update
        vault.hashicorp.com/role: billing-invoices
        vault.hashicorp.com/tls-skip-verify: 'true'
        vault.hashicorp.com/agent-inject-secret-db.env: secret/data/db/main
        vault.hashicorp.com/agent-inject-template-db.env: |
          {{- with secret "secret/data/db/main" -}}
          export DATABASE_URL="postgres://{{ .Data.data.username }}:{{ .Data.data.password }}@db/billing"
          {{- end }}
        vault.hashicorp.com/agent-inject-perms-db.env: '0440'
        vault.hashicorp.com/agent-inject-command-db.env: pkill -HUP sh
        vault.hashicorp.com/agent-share-process-namespace: 'true'
        vault.hashicorp.com/agent-inject-secret-payments: payments/data/api
        vault.hashicorp.com/secret-volume-path-payments: /etc/invoices
    spec:
      serviceAccountName: invoices
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10002
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: app
          image: busybox:1.37
          command:
            - sh
            - -c
            - |
              load() { . /vault/secrets/db.env; echo "connecting to ${DATABASE_URL%:*}"; }
              trap load HUP
              trap exit TERM
              load
              sleep 2147483647 &
              while true; do wait; done
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
