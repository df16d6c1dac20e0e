# Generated from the schemas in crds/ by "make crds".
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: transitkeys.keyturn.dev
spec:
  group: keyturn.dev
  scope: Namespaced
  names:
    kind: TransitKey
    listKind: TransitKeyList
    plural: transitkeys
    singular: transitkey
    shortNames:
      - ktkey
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
        - name: Type
          type: string
          jsonPath: .status.type
        - name: Latest
          type: integer
          jsonPath: .status.latestVersion
        - name: Oldest
          type: integer
          jsonPath: .status.minDecryptionVersion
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
          description: A key that encrypts or signs inside the engine, under the name of this resource.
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
              x-kubernetes-validations:
                - rule: >-
                    !has(self.convergentEncryption) || !self.convergentEncryption ||
                    (has(self.derived) && self.derived)
                  message: 'convergentEncryption needs derived: true'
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
                type:
                  description: 'The algorithm. Cannot be changed. Default: "aes256-gcm96".'
                  type: string
                  enum:
                    - aes128-gcm96
                    - aes256-gcm96
                    - chacha20-poly1305
                    - ed25519
                    - ecdsa-p256
                    - ecdsa-p384
                    - ecdsa-p521
                    - rsa-2048
                    - rsa-3072
                    - rsa-4096
                    - hmac
                derived:
                  description: 'Derive a key from the context of each call. Cannot be changed. Default: false.'
                  type: boolean
                convergentEncryption:
                  description: >-
                    Give equal plaintexts equal ciphertexts. Needs derived. Cannot be changed.
                    Default: false.
                  type: boolean
                exportable:
                  description: 'Let the key be exported. Once on, it cannot be turned off. Default: false.'
                  type: boolean
                allowPlaintextBackup:
                  description: 'Let the key be backed up. Once on, it cannot be turned off. Default: false.'
                  type: boolean
                minDecryptionVersion:
                  description: Versions below this do not decrypt. A RotationPolicy may raise it further.
                  type: integer
                  minimum: 1
                  maximum: 2147483647
                minEncryptionVersion:
                  description: Versions below this do not encrypt. 0 sets no limit.
                  type: integer
                  minimum: 0
                  maximum: 2147483647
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
                type:
                  description: The algorithm of the key in the engine.
                  type: string
                latestVersion:
                  description: The version that encrypts.
                  type: integer
                  minimum: 0
                  maximum: 2147483647
                latestVersionTime:
                  description: When that version was made.
                  type: string
                  format: date-time
                minDecryptionVersion:
                  description: The oldest version that decrypts.
                  type: integer
                  minimum: 0
                  maximum: 2147483647
                backup:
                  description: Whether a finished backup holds the key's latest version, or none are declared.
                  type: string
                  enum:
                    - BackedUp
                    - NotBackedUp
                    - NotDeclared
                appliedMinDecryptionVersion:
                  description: The value of spec.minDecryptionVersion that was last applied.
                  type: integer
                  minimum: 0
                  maximum: 2147483647
          x-kubernetes-validations:
            - rule: self.spec.storeRef.name == oldSelf.spec.storeRef.name
              message: spec.storeRef.name cannot be changed
            - rule: >-
                (has(self.spec) && has(self.spec.type) ? self.spec.type : "aes256-gcm96") ==
                (has(oldSelf.spec) && has(oldSelf.spec.type) ? oldSelf.spec.type : "aes256-gcm96")
              message: spec.type cannot be changed
            - rule: >-
                (has(self.spec) && has(self.spec.derived) ? self.spec.derived : false) ==
                (has(oldSelf.spec) && has(oldSelf.spec.derived) ? oldSelf.spec.derived : false)
              message: spec.derived cannot be changed
            - rule: >-
                (has(self.spec) && has(self.spec.convergentEncryption) ?
                self.spec.convergentEncryption : false) == (has(oldSelf.spec) &&
                has(oldSelf.spec.convergentEncryption) ? oldSelf.spec.convergentEncryption : false)
              message: spec.convergentEncryption cannot be changed
