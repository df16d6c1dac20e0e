{{- define "keyturn.monitoringMetadata" -}}
{{ include "keyturn.metadata" (list . "keyturn" "monitoring") }}
{{- with .Values.monitoring.labels }}
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}
{{- if .Values.monitoring.serviceMonitor }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "keyturn.monitoringMetadata" . | nindent 2 }}
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: keyturn
  endpoints:
    - port: https
      scheme: https
      tlsConfig:
        serverName: keyturn.{{ .Release.Namespace }}.svc
        ca:
          secret: {name: {{ .Values.tls.existingSecret | default "keyturn-tls" | quote }}, key: ca.crt}
    {{- if not .Values.externalEtcd.endpoints }}
    - port: metrics
    {{- end }}
{{- end }}
{{- if .Values.monitoring.alerts }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "keyturn.monitoringMetadata" . | nindent 2 }}
spec:
  {{- .Files.Get "alerts.yaml" | nindent 2 }}
{{- end }}
