{{- /* Runs after the operator has gone, which would otherwise put its finalizers back. */ -}}
{{- define "keyturn.uninstallHook" -}}
name: keyturn-uninstall
annotations:
  helm.sh/hook: post-delete
  helm.sh/hook-weight: {{ quote . }}
  helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
{{- end }}
apiVersion: v1
kind: ServiceAccount
metadata:
  namespace: {{ quote .Release.Namespace }}
  {{- include "keyturn.uninstallHook" 0 | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "keyturn.uninstallHook" 0 | nindent 2 }}
rules:
  - apiGroups: [keyturn.dev]
    resources: [secretstores, transitkeys, kvsecrets, rotationpolicies]
    verbs: [get, list, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  {{- include "keyturn.uninstallHook" 0 | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: keyturn-uninstall}
subjects:
  - {kind: ServiceAccount, name: keyturn-uninstall, namespace: {{ quote .Release.Namespace }}}
---
apiVersion: batch/v1
kind: Job
metadata:
  namespace: {{ quote .Release.Namespace }}
  {{- include "keyturn.uninstallHook" 1 | nindent 2 }}
spec:
  activeDeadlineSeconds: 180
  template:
    metadata:
      labels:
        {{- include "keyturn.labels" (list . "uninstall") | nindent 8 }}
    spec:
      restartPolicy: Never
      serviceAccountName: keyturn-uninstall
      {{- include "keyturn.placement" (list . (omit .Values.operator "affinity") "uninstall") | nindent 6 }}
      containers:
        - name: release-finalizers
          image: {{ include "keyturn.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: [release-finalizers]
          resources: {{ toJson .Values.operator.resources }}
          {{- include "keyturn.containerSecurity" . | nindent 10 }}
