{{- /*
A cluster has one Keyturn, so no name depends on the release: an install under any name finds the
volumes and Secrets that an earlier one left. The operator knows these names too.
*/ -}}

{{- /* Takes the component. */ -}}
{{- define "keyturn.selector" -}}
app.kubernetes.io/name: keyturn
app.kubernetes.io/component: {{ . }}
{{- end }}

{{- /* Takes (list $ component). */ -}}
{{- define "keyturn.labels" -}}
{{- $root := first . -}}
{{ include "keyturn.selector" (last .) }}
app.kubernetes.io/instance: {{ $root.Release.Name | quote }}
app.kubernetes.io/version: {{ $root.Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ $root.Release.Service }}
{{- end }}

{{- /* The metadata of a namespaced object. Takes (list $ name component). */ -}}
{{- define "keyturn.metadata" -}}
name: {{ index . 1 }}
namespace: {{ (first .).Release.Namespace | quote }}
labels:
  {{- include "keyturn.labels" . | nindent 2 }}
{{- end }}

{{- define "keyturn.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end }}

{{- define "keyturn.containerSecurity" -}}
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  runAsNonRoot: true
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
  seccompProfile: {type: RuntimeDefault}
{{- end }}

{{- /* Where a component's pods run. Takes (list $ values component). */ -}}
{{- define "keyturn.placement" -}}
enableServiceLinks: false
{{- with (first .).Values.imagePullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- range $key, $value := pick (index . 1) "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
{{- if $value }}
{{ $key }}: {{ toJson $value }}
{{- end }}
{{- end }}
topologySpreadConstraints:
  {{- $component := last . }}
  {{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
  - topologyKey: {{ . }}
    maxSkew: 1
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels:
        {{- include "keyturn.selector" $component | nindent 8 }}
  {{- end }}
{{- end }}

{{- /* Takes (list $ name component). */ -}}
{{- define "keyturn.disruptionBudget" -}}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "keyturn.metadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "keyturn.selector" (last .) | nindent 6 }}
{{- end }}

{{- /* The host of an etcd member. Takes (list $ ordinal). */ -}}
{{- define "keyturn.etcdHost" -}}
keyturn-etcd-{{ last . }}.keyturn-etcd.{{ (first .).Release.Namespace }}.svc
{{- end }}

{{- define "keyturn.etcdEndpoints" -}}
{{- $endpoints := .Values.externalEtcd.endpoints }}
{{- if not $endpoints }}
{{- range until (int .Values.etcd.replicas) }}
{{- $endpoints = append $endpoints (printf "https://%s:2379" (include "keyturn.etcdHost" (list $ .))) }}
{{- end }}
{{- end }}
{{- join "," $endpoints }}
{{- end }}

{{- /* Empty when the operator issues the certificate. */ -}}
{{- define "keyturn.etcdClientSecret" -}}
{{ .Values.externalEtcd.clientSecret | default .Values.etcd.tls.clientSecret }}
{{- end }}
