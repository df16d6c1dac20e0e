# Generated from the schemas in crds/ by "make crds".
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: kvsecrets.keyturn.dev
spec:
  group: keyturn.dev
  scope: Namespaced
  names:
    kind: KvSecret
    listKind: KvSecretList
    plural: kvsecrets
    singular: kvsecret
    shortNames:
      - ktsecret
    categories:
      - keyturn
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Store
          type: string
          jsonPath: .spec.storeRef.name
        - name: Path
          type: string
          jsonPath: .spec.path
        - name: Version
          type: integer
          jsonPath: .status.version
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
          description: A secret in the KV mount of a Keyturn SecretStore.
          required:
            - spec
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
              required:
                - storeRef
                - path
                - data
              properties:
                storeRef:
                  type: object
                  required:
                    - name
                  description: The SecretStore, in the same namespace. Cannot be changed.
                  properties:
                    name:
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      description: Name of the SecretStore.
                path:
                  type: string
                  maxLength: 512
                  pattern: ^\.*[-\w@=:~][-\w@=:~.]*(\/\.*[-\w@=:~][-\w@=:~.]*)*$
                  description: Where the secret is, below secret/. Cannot be changed.
                data:
                  type: object
                  minProperties: 1
                  maxProperties: 256
                  x-kubernetes-validations:
                    - rule: self.all(key, key.matches('^[-._a-zA-Z0-9]+$'))
                      message: keys may have only letters, digits, "-", "_" and "."
                  description: Every key of the secret, each with exactly one source.
                  additionalProperties:
                    type: object
                    x-kubernetes-validations:
                      - rule: >-
                          (has(self.value) ? 1 : 0) + (has(self.generate) ? 1 : 0) +
                          (has(self.secretKeyRef) ? 1 : 0) + (has(self.encrypted) ? 1 : 0) == 1
                        message: set exactly one of value, generate, secretKeyRef, encrypted
                    properties:
                      value:
                        description: The value itself. Whoever reads this resource sees it.
                        type: string
                      generate:
                        description: A random value, made only if the store has none.
                        type: object
                        x-kubernetes-validations:
                          - rule: >-
                              !has(self.rules) || self.rules.map(r, has(r.minChars) ? r.minChars :
                              0).sum() <= (has(self.length) ? self.length : 32)
                            message: the minChars of the rules add up to more than length
                        properties:
                          length:
                            description: 'Number of characters. Default: 32.'
                            type: integer
                            minimum: 4
                            maximum: 1024
                          rules:
                            description: >-
                              The value is drawn from all of these sets. Unset: ASCII letters and
                              digits.
                            minItems: 1
                            maxItems: 16
                            type: array
                            items:
                              type: object
                              required:
                                - charset
                              properties:
                                charset:
                                  type: string
                                  minLength: 1
                                  maxLength: 256
                                  description: The characters.
                                minChars:
                                  description: 'How many of them there must be, at least. Default: 0.'
                                  type: integer
                                  minimum: 0
                                  maximum: 1024
                      secretKeyRef:
                        description: Follows a key of a Kubernetes Secret in the same namespace.
                        type: object
                        required:
                          - name
                          - key
                        properties:
                          name:
                            type: string
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                            description: Name of the Secret.
                          key:
                            type: string
                            maxLength: 253
                            pattern: ^[-._a-zA-Z0-9]+$
                            description: Key in the Secret.
                      encrypted:
                        description: The output of "keyturn encrypt". Safe in git.
                        type: string
                syncTo:
                  description: Mirrors the secret into a Kubernetes Secret, which this resource makes and owns.
                  type: object
                  required:
                    - name
                  properties:
                    name:
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      description: Name of the Secret.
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
                        description: >-
                          Ready; Stalled while only a person can help; or an alarm, which is there
                          only while it is true.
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
                version:
                  description: The KV version that matches the spec. 0 in KV version 1.
                  type: integer
                  minimum: 0
                  maximum: 2147483647
                versionTime:
                  description: When that version was written.
                  type: string
                  format: date-time
                generatedKeys:
                  description: Keys whose generated value is known to have been stored.
                  type: array
                  items:
                    type: string
                syncedSecret:
                  description: The Kubernetes Secret that mirrors this one.
                  type: string
          x-kubernetes-validations:
            - rule: self.spec.storeRef.name == oldSelf.spec.storeRef.name
              message: spec.storeRef.name cannot be changed
            - rule: self.spec.path == oldSelf.spec.path
              message: spec.path cannot be changed
