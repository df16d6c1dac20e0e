{{- $clientSecret := include "keyturn.etcdClientSecret" . }}
{{- /* The Secrets to mount, by the name of their folder. */}}
{{- $secrets := dict }}
{{- with $clientSecret }}{{ $_ := set $secrets "etcd" . }}{{ end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "keyturn.metadata" (list . "keyturn" "operator") | nindent 2 }}
spec:
  replicas: {{ .Values.operator.replicas }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels:
      {{- include "keyturn.selector" "operator" | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "keyturn.labels" (list . "operator") | nindent 8 }}
      {{- with .Values.operator.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      serviceAccountName: keyturn
      terminationGracePeriodSeconds: 45
      {{- include "keyturn.placement" (list . .Values.operator "operator") | nindent 6 }}
      containers:
        - name: operator
          image: {{ include "keyturn.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - operator
            - --namespace={{ .Release.Namespace }}
            - --log-level={{ .Values.operator.logLevel }}
            {{- range $name, $limit := .Values.operator.load }}
            - --{{ kebabcase $name }}={{ $limit }}
            {{- end }}
            {{- with .Values.operator.maxCubbyholeMib }}
            - --max-cubbyhole-mib={{ int . }}
            {{- end }}
            - --etcd={{ include "keyturn.etcdEndpoints" . }}
            {{- if .Values.externalEtcd.endpoints }}
            - {{ printf "--etcd-prefix=%s" .Values.externalEtcd.prefix | quote }}
            {{- with .Values.externalEtcd.quotaMib }}
            - --etcd-quota-mib={{ int . }}
            {{- end }}
            {{- end }}
            {{- if $clientSecret }}
            - --etcd-ca=/etcd/ca.crt
            - --etcd-cert=/etcd/tls.crt
            - --etcd-key=/etcd/tls.key
            {{- else }}
            - --etcd-certificates=issue
            {{- end }}
            {{- with .Values.tls.existingSecret }}
            - --tls-secret={{ . }}
            {{- end }}
            {{- with .Values.tls.extraHosts }}
            - {{ printf "--tls-hosts=%s" (join "," .) | quote }}
            {{- end }}
            - --administrators={{ join "," .Values.administrators }}
            {{- range $flag, $seal := dict "seal" .Values.seal "old-seal" .Values.oldSeal }}
            {{- with $seal.type }}
            - --{{ $flag }}={{ . }}
            {{- end }}
            {{- if eq $seal.type "transit" }}
            {{- $_ := set $secrets (print $flag "-token") $seal.transit.tokenSecret }}
            - {{ printf "--%s-transit-key=%s" $flag $seal.transit.keyUrl | quote }}
            - --{{ $flag }}-transit-token-file=/{{ $flag }}-token/token
            {{- with $seal.transit.caSecret }}
            {{- $_ := set $secrets (print $flag "-ca") . }}
            - --{{ $flag }}-transit-ca-file=/{{ $flag }}-ca/ca.crt
            {{- end }}
            {{- end }}
            {{- end }}
            {{- with .Values.outbound }}
            {{- range .allow }}
            - {{ printf "--outbound-allow=%s" . | quote }}
            {{- end }}
            {{- with .proxy }}
            - {{ printf "--outbound-proxy=%s" . | quote }}
            {{- end }}
            {{- range .noProxy }}
            - {{ printf "--outbound-no-proxy=%s" . | quote }}
            {{- end }}
            {{- end }}
            - --recovery-shares={{ .Values.recovery.shares }}
            - --recovery-threshold={{ .Values.recovery.threshold }}
            - --audit-stdout={{ ternary "on" "off" .Values.audit.stdout }}
            - --backups={{ ternary "on" "off" (or .Values.backup.enabled (default false .Values.backup.external)) }}
            - --kubernetes-secrets={{ ternary "on" "off" .Values.rbac.secrets }}
            - {{ printf "--sidecar-image=%s" (include "keyturn.image" .) | quote }}
            - --sidecar-image-pull-policy={{ .Values.image.pullPolicy }}
            - --sidecar-image-pull-secrets={{ join "," .Values.sidecar.imagePullSecrets }}
            - {{ printf "--sidecar-resources=%s" (toJson (.Values.sidecar.resources | default dict)) | quote }}
            {{- if .Values.vaultAgent.enabled }}
            - --vault-agent-store={{ .Values.vaultAgent.store }}
            {{- end }}
          {{- if .Values.acme.requireBinding }}
          env:
            - {name: KEYTURN_DISABLE_PUBLIC_ACME, value: "true"}
          {{- end }}
          ports:
            - {name: https, containerPort: 8200}
          # The port opens once etcd answers, which at an install can take minutes.
          startupProbe:
            httpGet: {scheme: HTTPS, port: https, path: /livez}
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 900
          livenessProbe:
            httpGet: {scheme: HTTPS, port: https, path: /livez}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {scheme: HTTPS, port: https, path: /readyz}
            periodSeconds: 5
            timeoutSeconds: 5
          resources: {{ toJson .Values.operator.resources }}
          {{- include "keyturn.containerSecurity" . | nindent 10 }}
          {{- with $secrets }}
          volumeMounts:
            {{- range $name, $_ := . }}
            - {name: {{ $name }}, mountPath: /{{ $name }}, readOnly: true}
            {{- end }}
      volumes:
        {{- range $name, $secret := . }}
        - {name: {{ $name }}, secret: {secretName: {{ quote $secret }}}}
        {{- end }}
          {{- end }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "keyturn.metadata" (list . "keyturn" "operator") | nindent 2 }}
spec:
  selector:
    {{- include "keyturn.selector" "operator" | nindent 4 }}
  ports:
    - {name: https, port: 8200, targetPort: https, appProtocol: https}
{{- if gt (int .Values.operator.replicas) 1 }}
---
{{ include "keyturn.disruptionBudget" (list . "keyturn" "operator") }}
{{- end }}
