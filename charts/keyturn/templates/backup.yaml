{{- if .Values.backup.enabled }}
{{- if not (and .Values.backup.recipients .Values.backup.existingClaim) }}
{{- fail "backup.enabled needs backup.recipients and backup.existingClaim" }}
{{- end }}
{{- /* It reads etcd, so it needs no token, no seal key and no replica that is up. */}}
apiVersion: batch/v1
kind: CronJob
metadata:
  {{- include "keyturn.metadata" (list . "keyturn-backup" "backup") | nindent 2 }}
spec:
  schedule: {{ quote .Values.backup.schedule }}
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2
      # A job that hangs would hold back all later ones.
      activeDeadlineSeconds: 3000
      template:
        metadata:
          labels:
            {{- include "keyturn.labels" (list . "backup") | nindent 12 }}
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          {{- if not (.Capabilities.APIVersions.Has "security.openshift.io/v1") }}
          securityContext: {fsGroup: 65532, fsGroupChangePolicy: OnRootMismatch}
          {{- end }}
          {{- include "keyturn.placement" (list . (omit .Values.operator "affinity") "backup") | nindent 10 }}
          containers:
            - name: backup
              image: {{ include "keyturn.image" . | quote }}
              imagePullPolicy: {{ .Values.image.pullPolicy }}
              args:
                - backup
                - --folder=/backups
                - --keep={{ int .Values.backup.keep }}
                - --recipient={{ join "," .Values.backup.recipients }}
                - --etcd={{ include "keyturn.etcdEndpoints" . }}
                {{- if .Values.externalEtcd.endpoints }}
                - {{ printf "--etcd-prefix=%s" .Values.externalEtcd.prefix | quote }}
                {{- end }}
                - --etcd-ca=/etcd/ca.crt
                - --etcd-cert=/etcd/tls.crt
                - --etcd-key=/etcd/tls.key
              resources: {{ toJson .Values.operator.resources }}
              {{- include "keyturn.containerSecurity" . | nindent 14 }}
              volumeMounts:
                - {name: backups, mountPath: /backups}
                - {name: etcd, mountPath: /etcd, readOnly: true}
          volumes:
            - name: backups
              persistentVolumeClaim: {claimName: {{ quote .Values.backup.existingClaim }}}
            - name: etcd
              secret:
                secretName: {{ include "keyturn.etcdClientSecret" . | default "keyturn-etcd-client-tls" | quote }}
{{- if and .Values.networkPolicy.enabled (not .Values.externalEtcd.endpoints) }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "keyturn.metadata" (list . "keyturn-backup" "backup") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "keyturn.selector" "etcd" | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: 2379}]
      from:
        - podSelector:
            matchLabels:
              {{- include "keyturn.selector" "backup" | nindent 14 }}
{{- end }}
{{- end }}
