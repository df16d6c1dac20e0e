{{- if not .Values.externalEtcd.endpoints }}
{{- $etcd := .Values.etcd }}
{{- $members := list }}
{{- range until (int $etcd.replicas) }}
{{- $members = append $members (printf "keyturn-etcd-%d=https://%s:2380" . (include "keyturn.etcdHost" (list $ .))) }}
{{- end }}
{{- $host := printf "$(POD_NAME).keyturn-etcd.%s.svc" .Release.Namespace }}
{{- /*
More members would found a second cluster beside the first, and fewer would lose the quorum. With
the count in the claims' name, Kubernetes refuses to change it in an upgrade.
*/}}
{{- $claim := printf "data-of-%d" (int $etcd.replicas) }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "keyturn.metadata" (list . "keyturn-etcd" "etcd") | nindent 2 }}
spec:
  serviceName: keyturn-etcd
  replicas: {{ $etcd.replicas }}
  # No member is ready without a quorum, so none may wait for another.
  podManagementPolicy: Parallel
  # Time for clients to find a member that is back, before an upgrade takes the next one down.
  minReadySeconds: 5
  selector:
    matchLabels:
      {{- include "keyturn.selector" "etcd" | nindent 6 }}
  template:
    metadata:
      # No version here: a new Keyturn is no reason to restart etcd.
      labels:
        {{- include "keyturn.selector" "etcd" | nindent 8 }}
      {{- with $etcd.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      automountServiceAccountToken: false
      {{- if not (.Capabilities.APIVersions.Has "security.openshift.io/v1") }}
      securityContext:
        runAsUser: {{ int $etcd.runAsUser }}
        runAsGroup: {{ int $etcd.runAsUser }}
        fsGroup: {{ int $etcd.runAsUser }}
        fsGroupChangePolicy: OnRootMismatch
      {{- end }}
      {{- include "keyturn.placement" (list . $etcd "etcd") | nindent 6 }}
      containers:
        - name: etcd
          image: {{ printf "%s:%s" $etcd.image.repository $etcd.image.tag | quote }}
          imagePullPolicy: {{ $etcd.image.pullPolicy }}
          command: [/usr/local/bin/etcd]
          args:
            - --name=$(POD_NAME)
            - --data-dir=/data/etcd
            - --listen-client-urls=https://0.0.0.0:2379
            - --listen-peer-urls=https://0.0.0.0:2380
            - --listen-metrics-urls=http://0.0.0.0:2381
            - --advertise-client-urls=https://{{ $host }}:2379
            - --initial-advertise-peer-urls=https://{{ $host }}:2380
            - --initial-cluster={{ join "," $members }}
            - --initial-cluster-state={{ $etcd.initialClusterState }}
            - --initial-cluster-token=keyturn
            - --client-cert-auth
            - --cert-file=/tls/tls.crt
            - --key-file=/tls/tls.key
            - --trusted-ca-file=/tls/ca.crt
            - --peer-client-cert-auth
            - --peer-cert-file=/tls/tls.crt
            - --peer-key-file=/tls/tls.key
            - --peer-trusted-ca-file=/tls/ca.crt
            # A peer is known by its certificate's name. Reverse DNS lags behind a pod's new address.
            - --peer-cert-allowed-cn=keyturn-etcd
            - --peer-skip-client-san-verification
            # Until history is compacted, it still holds what was destroyed.
            - --auto-compaction-mode=periodic
            - --auto-compaction-retention=1h
            {{- /* etcd's own default is left out, since a new argument restarts the members. */}}
            {{- if and $etcd.quotaMib (ne (int $etcd.quotaMib) 2048) }}
            - --quota-backend-bytes={{ mul $etcd.quotaMib 1048576 }}
            {{- end }}
          env:
            - name: POD_NAME
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
          ports:
            - {name: client, containerPort: 2379}
            - {name: peer, containerPort: 2380}
            - {name: metrics, containerPort: 2381}
          startupProbe:
            httpGet: {port: metrics, path: /readyz}
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 900
          livenessProbe:
            httpGet: {port: metrics, path: /livez}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {port: metrics, path: /readyz}
            periodSeconds: 5
            timeoutSeconds: 5
          volumeMounts:
            - {name: {{ $claim }}, mountPath: /data}
            - {name: tls, mountPath: /tls, readOnly: true}
          resources: {{ toJson $etcd.resources }}
          {{- include "keyturn.containerSecurity" . | nindent 10 }}
      volumes:
        # The operator makes this Secret, and the pod waits for it. etcd reads it at each handshake.
        - name: tls
          secret:
            secretName: {{ $etcd.tls.memberSecret | default "keyturn-etcd-tls" | quote }}
            defaultMode: 288 # 0440
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata:
        name: {{ $claim }}
      spec:
        accessModes: [ReadWriteOnce]
        {{- with $etcd.storage.className }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: {storage: {{ quote $etcd.storage.size }}}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "keyturn.metadata" (list . "keyturn-etcd" "etcd") | nindent 2 }}
spec:
  clusterIP: None
  # Members must find each other before any is ready.
  publishNotReadyAddresses: true
  selector:
    {{- include "keyturn.selector" "etcd" | nindent 4 }}
  ports:
    - {name: client, port: 2379}
    - {name: peer, port: 2380}
    - {name: metrics, port: 2381}
{{- if gt (int $etcd.replicas) 1 }}
---
{{ include "keyturn.disruptionBudget" (list . "keyturn-etcd" "etcd") }}
{{- end }}
{{- end }}
