apiVersion: v1
kind: ServiceAccount
metadata:
  name: checkout
  namespace: shop
automountServiceAccountToken: false
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: checkout
  namespace: shop
spec:
  replicas: 1
  selector:
    matchLabels:
      app: checkout
  template:
    metadata:
      labels:
        app: checkout
      annotations:
        keyturn.dev/store: main
        keyturn.dev/secret-db.env: db/main
        keyturn.dev/rewrap-volumes: data
    spec:
      serviceAccountName: checkout
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      # Secrets are there before the first init container starts.
      initContainers:
        - name: migrate
          image: busybox:1.37
          command: [sh, -ec, '. /keyturn/secrets/db.env; echo "migrating as $username"']
          securityContext: &restricted
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
      # The app stores one order, with its card number encrypted. It has no token and no key.
      containers:
        - name: app
          image: busybox:1.37
          command:
            - sh
            - -ec
            - |
              card=`printf 4111-1111-1111-1111 | base64`
              answer=`wget -qO- --header 'Content-Type: application/json' \
                --post-data '{"plaintext": "'$card'"}' "$VAULT_ADDR/v1/transit/encrypt/orders"`
              ciphertext=`echo "$answer" | grep -o 'vault:v[^"]*'`
              echo '{"order": 1001, "card": "'$ciphertext'"}' > /data/order.new
              mv /data/order.new /data/order.json
              cat /data/order.json
              trap exit TERM
              sleep 2147483647 & wait
          securityContext: *restricted
          volumeMounts:
            - name: data
              mountPath: /data
      volumes:
        - name: data
          emptyDir: {}
