{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "keyturn.metadata" (list . "keyturn" "operator") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "keyturn.selector" "operator" | nindent 6 }}
  policyTypes: [Ingress]
  # From anywhere: any pod may have a sidecar, and no selector can name the API server.
  ingress:
    - ports: [{port: 8200}]
{{- if not .Values.externalEtcd.endpoints }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "keyturn.metadata" (list . "keyturn-etcd" "etcd") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "keyturn.selector" "etcd" | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    {{- range $component, $port := dict "operator" 2379 "etcd" 2380 }}
    - ports: [{port: {{ $port }}}]
      from:
        - podSelector:
            matchLabels:
              {{- include "keyturn.selector" $component | nindent 14 }}
    {{- end }}
    {{- if .Values.monitoring.serviceMonitor }}
    - ports: [{port: 2381}]
    {{- end }}
{{- end }}
{{- end }}
