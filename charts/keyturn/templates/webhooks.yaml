{{- /* The operator sets caBundle. It is left out here, so that an upgrade leaves it alone. */ -}}
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: keyturn
  labels:
    {{- include "keyturn.labels" (list . "operator") | nindent 4 }}
webhooks:
  - name: pods.keyturn.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    # A pod that asked for secrets never starts without them. No other pod depends on Keyturn.
    failurePolicy: Fail
    reinvocationPolicy: IfNeeded
    clientConfig:
      service: {name: keyturn, namespace: {{ quote .Release.Namespace }}, port: 8200, path: /webhook/pods}
    rules:
      - {operations: [CREATE], apiGroups: [""], apiVersions: [v1], resources: [pods]}
    matchConditions:
      # A rotation marks the workloads that it restarts, also those with no sidecar.
      - name: opted-in
        expression: >-
          has(object.metadata.annotations) && object.metadata.annotations.exists(name,
          name.startsWith('keyturn.dev/') && !name.startsWith('keyturn.dev/restarted-'))
          {{- if .Values.vaultAgent.enabled }} ||
          {{- with .Values.vaultAgent.namespaces }}
          request.namespace in {{ toJson . }} &&
          {{- end }}
          has(object.metadata.annotations) && object.metadata.annotations.exists(name,
          name == 'vault.hashicorp.com/agent-inject' &&
          !(object.metadata.annotations[name] in ['', '0', 'f', 'F', 'false', 'False', 'FALSE']))
          {{- end }}
      - name: not-keyturn-itself
        expression: >-
          !(request.namespace == '{{ .Release.Namespace }}' && has(object.metadata.labels) &&
          'app.kubernetes.io/name' in object.metadata.labels &&
          object.metadata.labels['app.kubernetes.io/name'] == 'keyturn')
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  name: keyturn
  labels:
    {{- include "keyturn.labels" (list . "operator") | nindent 4 }}
webhooks:
  - name: resources.keyturn.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    # The controllers make the same checks, so resources may be applied while the operator is down.
    failurePolicy: Ignore
    timeoutSeconds: 5
    clientConfig:
      service: {name: keyturn, namespace: {{ quote .Release.Namespace }}, port: 8200, path: /webhook/resources}
    rules:
      - {operations: [CREATE, UPDATE], apiGroups: [keyturn.dev], apiVersions: ["*"], resources: ["*"]}
    matchConditions:
      # Whatever is wrong with a spec, a finalizer can be taken off.
      - name: spec-changed
        expression: oldObject == null || object.spec != oldObject.spec
  {{- if .Values.vaultAgent.enabled }}
  # It only warns: a warning about a pod reaches the pod's controller, and no person.
  - name: workloads.keyturn.dev
    admissionReviewVersions: [v1]
    sideEffects: None
    failurePolicy: Ignore
    timeoutSeconds: 5
    clientConfig:
      service: {name: keyturn, namespace: {{ quote .Release.Namespace }}, port: 8200, path: /webhook/workloads}
    rules:
      - {operations: [CREATE, UPDATE], apiGroups: [apps], apiVersions: [v1], resources: [deployments, statefulsets, daemonsets]}
      - {operations: [CREATE, UPDATE], apiGroups: [batch], apiVersions: [v1], resources: [jobs, cronjobs]}
    matchConditions:
      - name: asks-for-vault-agent
        expression: >-
          {{- with .Values.vaultAgent.namespaces }}
          request.namespace in {{ toJson . }} &&
          {{- end }}
          [has(object.spec.jobTemplate) ? object.spec.jobTemplate.spec.template : object.spec.template].exists(pod,
          has(pod.metadata) && has(pod.metadata.annotations) &&
          'vault.hashicorp.com/agent-inject' in pod.metadata.annotations)
  {{- end }}
