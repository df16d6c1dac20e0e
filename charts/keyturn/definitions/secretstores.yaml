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
                pki:
                  description: A certificate authority, mounted at pki/.
                  type: object
                  properties:
                    root:
                      description: >-
                        A root to generate, once, if the mount has no issuer. Later edits have no
                        effect.
                      type: object
                      required:
                        - commonName
                      properties:
                        commonName:
                          type: string
                          minLength: 1
                          maxLength: 64
                          description: The name of the authority.
                        keyType:
                          description: 'The kind of key that signs. Default: "ecdsa-p256".'
                          type: string
                          enum:
                            - ecdsa-p256
                            - ecdsa-p384
                            - ecdsa-p521
                            - ed25519
                            - rsa-2048
                            - rsa-3072
                            - rsa-4096
                        ttl:
                          description: 'How long it is valid. Default: "3650d".'
                          type: string
                          maxLength: 64
                          pattern: ^(\d+|(\d+(\.\d+)?(ns|us|ms|s|m|h|d))+)$
                        permittedDnsDomains:
                          description: Clients refuse its certificates for DNS names outside these.
                          maxItems: 256
                          type: array
                          items:
                            type: string
                            maxLength: 512
                            pattern: ^[^\s,]+$
                    roles:
                      description: What certificates may be issued.
                      maxItems: 64
                      type: array
                      x-kubernetes-validations:
                        - rule: self.all(a, self.exists_one(b, a.name == b.name))
                          message: each role needs a name of its own
                      items:
                        type: object
                        required:
                          - name
                        properties:
                          name:
                            type: string
                            maxLength: 128
                            pattern: ^\w([-\w.]*\w)?$
                            description: The name that grants and pods use.
                          allowedDomains:
                            description: Domains, used as the next three fields say.
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 512
                              pattern: ^[^\s,]+$
                          allowBareDomains:
                            description: 'Allow each domain itself. Default: true.'
                            type: boolean
                          allowSubdomains:
                            description: 'Allow names below each domain. Default: false.'
                            type: boolean
                          allowGlobDomains:
                            description: 'A "*" in a domain stands for any text. Default: false.'
                            type: boolean
                          allowWildcardCertificates:
                            description: 'Allow certificates for names such as *.example.com. Default: false.'
                            type: boolean
                          allowLocalhost:
                            description: 'Allow the name localhost. Default: false.'
                            type: boolean
                          allowIpSans:
                            description: 'Allow any IP address. Default: false.'
                            type: boolean
                          allowedUriSans:
                            description: URIs, such as SPIFFE ids. A "*" stands for any text.
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 512
                              pattern: ^[^\s,]+$
                          serverAuth:
                            description: 'Certificates can identify a TLS server. Default: true.'
                            type: boolean
                          clientAuth:
                            description: 'Certificates can identify a TLS client. Default: true.'
                            type: boolean
                          keyType:
                            description: 'The kind of key that certificates have. Default: "ecdsa-p256".'
                            type: string
                            enum:
                              - ecdsa-p256
                              - ecdsa-p384
                              - ecdsa-p521
                              - ed25519
                              - rsa-2048
                              - rsa-3072
                              - rsa-4096
                          ttl:
                            description: How long a certificate lasts. Unset is maxTtl.
                            type: string
                            maxLength: 64
                            pattern: ^(\d+|(\d+(\.\d+)?(ns|us|ms|s|m|h|d))+)$
                          maxTtl:
                            description: 'The longest that a caller can ask for. Default: "24h".'
                            type: string
                            maxLength: 64
                            pattern: ^(\d+|(\d+(\.\d+)?(ns|us|ms|s|m|h|d))+)$
                          issuer:
                            description: 'The issuer that signs. Default: "default".'
                            type: string
                            maxLength: 128
                            pattern: ^\w([-\w.]*\w)?$
                          noStore:
                            description: >-
                              Keep no copy of certificates, which then cannot be listed or revoked
                              by serial. Default: false.
                            type: boolean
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
                      pki:
                        description: Names of PKI roles. A final "*" stands for any ending.
                        type: object
                        properties:
                          issue:
                            description: Roles to get a certificate and its key from.
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 128
                              pattern: ^(\w[-\w.]*\*?|\*)$
                          sign:
                            description: Roles to have a certificate request signed by.
                            maxItems: 256
                            type: array
                            items:
                              type: string
                              maxLength: 128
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
                engineNamespace:
                  description: The value of X-Vault-Namespace that reaches this store.
                  type: string
                publicKey:
                  description: The key to give to "keyturn encrypt", in PEM.
                  type: string
                pki:
                  description: The certificate authority.
                  type: object
                  properties:
                    caCertificate:
                      description: The default issuer, in PEM.
                      type: string
                    expiresAt:
                      description: When the default issuer expires.
                      type: string
                      format: date-time
                    roles:
                      description: The roles that this resource has made.
                      type: array
                      items:
                        type: string
          x-kubernetes-validations:
            - rule: >-
                (has(self.spec) && has(self.spec.kv) && has(self.spec.kv.version) ?
                self.spec.kv.version : 2) == (has(oldSelf.spec) && has(oldSelf.spec.kv) &&
                has(oldSelf.spec.kv.version) ? oldSelf.spec.kv.version : 2)
              message: spec.kv.version cannot be changed
