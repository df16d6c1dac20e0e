{{- $kinds := list "secretstores" "transitkeys" "kvsecrets" "rotationpolicies" }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "keyturn.metadata" (list . "keyturn" "operator") | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: keyturn
  labels:
    {{- include "keyturn.labels" (list . "operator") | nindent 4 }}
rules:
  - apiGroups: [keyturn.dev]
    resources: {{ toJson $kinds }}
    verbs: [list, watch]
  # For the finalizer. A RotationPolicy has no data to delete.
  - apiGroups: [keyturn.dev]
    resources: [secretstores, transitkeys, kvsecrets]
    verbs: [patch]
  - apiGroups: [keyturn.dev]
    resources: [{{ join "/status, " $kinds }}/status]
    verbs: [update]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
  - apiGroups: [authentication.k8s.io]
    resources: [tokenreviews]
    verbs: [create]
  # To keep stores from connecting to the API server.
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    resourceNames: [kubernetes]
    verbs: [get]
  # To keep caBundle current.
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations, validatingwebhookconfigurations]
    resourceNames: [keyturn]
    verbs: [get, update]
  # To know every pod and volume that may hold old ciphertexts, before a key version is retired.
  - apiGroups: [""]
    resources: [pods, persistentvolumeclaims]
    verbs: [list, watch]
  - apiGroups: [apps]
    resources: [deployments, statefulsets, daemonsets]
    verbs: [list, watch{{ if .Values.rbac.restarts }}, get, patch{{ end }}]
  - apiGroups: [batch]
    resources: [jobs, cronjobs]
    verbs: [list, watch]
  {{- if .Values.rbac.secrets }}
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get, list, watch, create, patch, delete]
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "keyturn.metadata" (list . "keyturn" "operator") | nindent 2 }}
rules:
  # Kubernetes cannot limit `create` by name.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [create]
  - apiGroups: [""]
    resources: [secrets]
    resourceNames:
      - keyturn-seal
      - keyturn-recovery
      - keyturn-ca
      - keyturn-tls
      - keyturn-etcd-ca
      - keyturn-etcd-tls
      - keyturn-etcd-client-tls
    verbs: [get, update]
  {{- with .Values.tls.existingSecret }}
  - apiGroups: [""]
    resources: [secrets]
    resourceNames: [{{ quote . }}]
    verbs: [get]
  {{- end }}
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [keyturn]
    verbs: [get, update]
{{- range list "ClusterRole" "Role" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ . }}Binding
metadata:
  name: keyturn
  {{- if eq . "Role" }}
  namespace: {{ quote $.Release.Namespace }}
  {{- end }}
  labels:
    {{- include "keyturn.labels" (list $ "operator") | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ . }}, name: keyturn}
subjects:
  - {kind: ServiceAccount, name: keyturn, namespace: {{ quote $.Release.Namespace }}}
{{- end }}
{{- if .Values.rbac.aggregate }}
---
# Not for the role view: a KvSecret can hold a value in the clear.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: keyturn-edit
  labels:
    {{- include "keyturn.labels" (list . "access") | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
  - apiGroups: [keyturn.dev]
    resources: {{ toJson $kinds }}
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
{{- end }}
{{- if has "keyturn-admin" .Values.administrators }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "keyturn.metadata" (list . "keyturn-admin" "access") | nindent 2 }}
automountServiceAccountToken: false
{{- end }}
