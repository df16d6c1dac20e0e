# Generated from the schemas in crds/ by "make crds".
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: secretstores.keyturn.dev
spec:
  group: keyturn.dev
  scope: Namespaced
  names:
    kind: SecretStore
    listKind: SecretStoreList
    plural: secretstores
    singular: secretstore
    shortNames:
      - ktstore
    categories:
      - keyturn
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Engine Namespace
          type: string
          jsonPath: .status.engineNamespace
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Reason
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Message
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].message
          priority: 1
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          type: object
          description: An isolated part of the Keyturn engine, with its own secrets, keys and policies.
          properties:
            apiVersion:
              type: string
            kind:
              type: string
            metadata:
              type: object
            spec:
              description: What is wanted.
              type: object
              properties:
                kv:
                  description: Settings of the KV mount, secret/.
                  type: object
                  x-kubernetes-validations:
                    - rule: >-
                        !has(self.version) || self.version == 2 || !(has(self.maxVersions) ||
                        has(self.casRequired) || has(self.deleteVersionAfter))
                      message: maxVersions, casRequired and deleteVersionAfter need version 2
                  properties:
                    version:
                      description: '2 keeps a history of each secret, 1 does not. Cannot be changed. Default: 2.'
                      type: integer
                      minimum: 1
                      maximum: 2
                    maxVersions:
                      description: Versions to keep of each secret. Unset or 0 keeps 10.
                      type: integer
                      minimum: 0
                      maximum: 2147483647
                    casRequired:
                      description: Refuse writes that do not use check-and-set.
                      type: boolean
                    deleteVersionAfter:
                      description: Age at which a version is deleted. Unset or 0s means never.
                      type: string
                      maxLength: 64
                      pattern: ^(\d+|(\d+(\.\d+)?(ns|us|ms|s|m|h|d))+)$
                access:
                  description: Who may do what. Grants add up, and a ServiceAccount with none cannot log in.
                  maxItems: 256
                  type: array
                  items:
                    type: object
                    required:
                      - serviceAccounts
                    properties:
                      serviceAccounts:
                        minItems: 1
                        maxItems: 256
                        type: array
                        description: ServiceAccounts in the namespace of this store.
                        items:
                          type: string
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      kv:
                        description: KV paths. A final "*" stands for any ending.
                        type: object
                        properties:
                          read:
                            description: Secrets to read, list and follow.
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 512
                              pattern: ^(\.*[-\w@=:~][-\w@=:~.]*\/)*(\.*[-\w@=:~][-\w@=:~.]*\*?|\*)$
                          write:
                            description: Secrets to create, change, delete and undelete, but not destroy.
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 512
                              pattern: ^(\.*[-\w@=:~][-\w@=:~.]*\/)*(\.*[-\w@=:~][-\w@=:~.]*\*?|\*)$
                      transit:
                        description: Names of transit keys. A final "*" stands for any ending.
                        type: object
                        properties:
                          encrypt:
                            description: Keys to encrypt with.
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 253
                              pattern: ^(\w[-\w.]*\*?|\*)$
                          decrypt:
                            description: Keys to decrypt with.
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 253
                              pattern: ^(\w[-\w.]*\*?|\*)$
                          rewrap:
                            description: Keys whose ciphertexts may be moved to the latest version.
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 253
                              pattern: ^(\w[-\w.]*\*?|\*)$
                          sign:
                            description: Keys to sign with.
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 253
                              pattern: ^(\w[-\w.]*\*?|\*)$
                          verify:
                            description: Keys to verify signatures with.
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 253
                              pattern: ^(\w[-\w.]*\*?|\*)$
                      policy:
                        description: >-
                          A further ACL policy, in HCL or JSON. Its paths are relative to this
                          store.
                        type: string
                        maxLength: 65536
                deletionPolicy:
                  description: >-
                    What becomes of the data in the engine when this resource is deleted. Default:
                    "Retain".
                  type: string
                  enum:
                    - Retain
                    - Delete
            status:
              description: What the operator last saw. It never holds a secret.
              type: object
              properties:
                observedGeneration:
                  description: The generation that was last reconciled.
                  type: integer
                  minimum: 0
                  maximum: 2147483647
                conditions:
                  description: The state of the resource.
                  type: array
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
                  items:
                    type: object
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - lastTransitionTime
                    properties:
                      type:
                        type: string
                        description: Ready, or Stalled while only a person can help.
                      status:
                        type: string
                        enum:
                          - 'True'
                          - 'False'
                          - Unknown
                        description: Whether the condition holds.
                      reason:
                        type: string
                        description: The cause, as one word for programs.
                      message:
                        type: string
                        description: The cause, and what to do about it.
                      observedGeneration:
                        description: The generation that this is about.
                        type: integer
                        minimum: 0
                        maximum: 2147483647
                      lastTransitionTime:
                        type: string
                        format: date-time
                        description: When status last changed.
                engineNamespace:
                  description: The value of X-Vault-Namespace that reaches this store.
                  type: string
                publicKey:
                  description: The key to give to "keyturn encrypt", in PEM.
                  type: string
          x-kubernetes-validations:
            - rule: >-
                (has(self.spec) && has(self.spec.kv) && has(self.spec.kv.version) ?
                self.spec.kv.version : 2) == (has(oldSelf.spec) && has(oldSelf.spec.kv) &&
                has(oldSelf.spec.kv.version) ? oldSelf.spec.kv.version : 2)
              message: spec.kv.version cannot be changed
