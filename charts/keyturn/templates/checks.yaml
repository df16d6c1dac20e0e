{{- /* What values.schema.json cannot say. */ -}}
{{- with .Values.recovery }}
{{- if or (gt (int .threshold) (int .shares)) (and (gt (int .shares) 1) (eq (int .threshold) 1)) }}
{{- fail "recovery.threshold must be from 2 to recovery.shares, or both must be 1" }}
{{- end }}
{{- end }}
{{- if ne (empty .Values.etcd.tls.memberSecret) (empty .Values.etcd.tls.clientSecret) }}
{{- fail "set both etcd.tls.memberSecret and etcd.tls.clientSecret, or neither" }}
{{- end }}
{{- if ne (empty .Values.externalEtcd.endpoints) (empty .Values.externalEtcd.clientSecret) }}
{{- fail "set both externalEtcd.endpoints and externalEtcd.clientSecret, or neither" }}
{{- end }}
{{- if and .Values.externalEtcd.quotaMib (not .Values.externalEtcd.endpoints) }}
{{- fail "externalEtcd.quotaMib needs externalEtcd.endpoints: for the chart's etcd, set etcd.quotaMib" }}
{{- end }}
{{- if or (not .Values.seal.type) (and (eq .Values.seal.type .Values.oldSeal.type) (ne .Values.seal.type "transit")) }}
{{- fail "seal.type must be set, and differ from oldSeal.type" }}
{{- end }}
{{- range $name, $seal := pick .Values "seal" "oldSeal" }}
{{- if and (eq $seal.type "transit") (not (and $seal.transit.keyUrl $seal.transit.tokenSecret)) }}
{{- fail (printf "%s.type transit needs %s.transit.keyUrl and .tokenSecret" $name $name) }}
{{- end }}
{{- end }}
