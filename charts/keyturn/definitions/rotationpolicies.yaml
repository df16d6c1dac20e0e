# Generated from the schemas in crds/ by "make crds".
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: rotationpolicies.keyturn.dev
spec:
  group: keyturn.dev
  scope: Namespaced
  names:
    kind: RotationPolicy
    listKind: RotationPolicyList
    plural: rotationpolicies
    singular: rotationpolicy
    shortNames:
      - ktrotation
    categories:
      - keyturn
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Target
          type: string
          jsonPath: .spec.targetRef.name
        - name: Phase
          type: string
          jsonPath: .status.phase
        - name: Latest
          type: integer
          jsonPath: .status.latestVersion
        - name: Oldest
          type: integer
          jsonPath: .status.minDecryptionVersion
        - name: Done
          type: string
          jsonPath: .status.progress
        - name: Blocked
          type: string
          jsonPath: .status.blockedBy[0].reason
        - name: Backup
          type: string
          jsonPath: .status.backup
        - name: Next
          type: string
          jsonPath: .status.nextRotationTime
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
          description: Rotates a TransitKey or KvSecret, rewraps stored data and retires old versions.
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
                - targetRef
              x-kubernetes-validations:
                - rule: '(has(self.interval) ? 1 : 0) + (has(self.schedule) ? 1 : 0) <= 1'
                  message: set at most one of interval, schedule
                - rule: '!has(self.timeZone) || has(self.schedule)'
                  message: timeZone needs schedule
                - rule: >-
                    self.targetRef.kind == 'TransitKey' || (!has(self.retire) && (!has(self.rewrap)
                    || size(self.rewrap) == 0))
                  message: rewrap and retire need a TransitKey as targetRef
                - rule: >-
                    self.targetRef.kind == 'TransitKey' || (!has(self.keepFromVersion) &&
                    !has(self.rewrapBeforeBackup))
                  message: keepFromVersion and rewrapBeforeBackup need a TransitKey as targetRef
              properties:
                targetRef:
                  type: object
                  required:
                    - kind
                    - name
                  description: What to rotate. A KvSecret gets new generated values. Cannot be changed.
                  properties:
                    kind:
                      type: string
                      enum:
                        - TransitKey
                        - KvSecret
                      description: Kind of the resource.
                    name:
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      description: Name of the resource.
                interval:
                  description: Time between rotations, such as 30d.
                  type: string
                  maxLength: 64
                  pattern: ^(\d+|(\d+(\.\d+)?(ns|us|ms|s|m|h|d))+)$
                schedule:
                  description: When to rotate, as a cron expression.
                  type: string
                  maxLength: 128
                timeZone:
                  description: 'IANA time zone of schedule. Unset: UTC.'
                  type: string
                  maxLength: 64
                rewrap:
                  description: Every place that holds ciphertexts of the key.
                  maxItems: 64
                  type: array
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - name
                  items:
                    type: object
                    required:
                      - name
                      - podSelector
                    x-kubernetes-validations:
                      - rule: >-
                          (has(self.sql) ? 1 : 0) + (has(self.files) ? 1 : 0) + (has(self.mongodb) ?
                          1 : 0) + (has(self.app) ? 1 : 0) == 1
                        message: set exactly one of sql, files, mongodb, app
                    properties:
                      name:
                        type: string
                        maxLength: 63
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                        description: Names the target in status.
                      podSelector:
                        type: object
                        description: The pods whose sidecars do the work.
                        properties:
                          matchLabels:
                            description: Labels that must all be present with these values.
                            type: object
                            additionalProperties:
                              type: string
                          matchExpressions:
                            description: Tests that must all pass.
                            type: array
                            items:
                              type: object
                              required:
                                - key
                                - operator
                              properties:
                                key:
                                  type: string
                                  description: Name of the label.
                                operator:
                                  type: string
                                  enum:
                                    - In
                                    - NotIn
                                    - Exists
                                    - DoesNotExist
                                  description: How the label is tested.
                                values:
                                  description: The values, for In and NotIn.
                                  type: array
                                  items:
                                    type: string
                      sql:
                        description: Columns of a table, rewrapped by one of the pods.
                        type: object
                        required:
                          - driver
                          - urlFrom
                          - table
                          - primaryKey
                          - columns
                        x-kubernetes-validations:
                          - rule: has(self.clientCertFrom) == has(self.clientKeyFrom)
                            message: set both clientCertFrom and clientKeyFrom, or neither
                        properties:
                          driver:
                            type: string
                            enum:
                              - postgres
                              - mysql
                            description: mysql also serves MariaDB.
                          urlFrom:
                            type: object
                            required:
                              - path
                              - key
                            description: The KV secret, in the same store, that holds the connection URL.
                            properties:
                              path:
                                type: string
                                maxLength: 512
                                pattern: ^\.*[-\w@=:~][-\w@=:~.]*(\/\.*[-\w@=:~][-\w@=:~.]*)*$
                                description: Path of the secret.
                              key:
                                type: string
                                maxLength: 253
                                pattern: ^[-._a-zA-Z0-9]+$
                                description: Key in the secret.
                          caFrom:
                            description: >-
                              The KV secret that holds the CA of the database's certificate. Turns
                              TLS on.
                            type: object
                            required:
                              - path
                              - key
                            properties:
                              path:
                                type: string
                                maxLength: 512
                                pattern: ^\.*[-\w@=:~][-\w@=:~.]*(\/\.*[-\w@=:~][-\w@=:~.]*)*$
                                description: Path of the secret.
                              key:
                                type: string
                                maxLength: 253
                                pattern: ^[-._a-zA-Z0-9]+$
                                description: Key in the secret.
                          clientCertFrom:
                            description: The KV secret that holds a client certificate in PEM. Turns TLS on.
                            type: object
                            required:
                              - path
                              - key
                            properties:
                              path:
                                type: string
                                maxLength: 512
                                pattern: ^\.*[-\w@=:~][-\w@=:~.]*(\/\.*[-\w@=:~][-\w@=:~.]*)*$
                                description: Path of the secret.
                              key:
                                type: string
                                maxLength: 253
                                pattern: ^[-._a-zA-Z0-9]+$
                                description: Key in the secret.
                          clientKeyFrom:
                            description: The KV secret that holds that certificate's private key in PEM.
                            type: object
                            required:
                              - path
                              - key
                            properties:
                              path:
                                type: string
                                maxLength: 512
                                pattern: ^\.*[-\w@=:~][-\w@=:~.]*(\/\.*[-\w@=:~][-\w@=:~.]*)*$
                                description: Path of the secret.
                              key:
                                type: string
                                maxLength: 253
                                pattern: ^[-._a-zA-Z0-9]+$
                                description: Key in the secret.
                          schema:
                            description: >-
                              The table's schema. Unset: that of the URL, or of the user's search
                              path.
                            type: string
                            minLength: 1
                            maxLength: 128
                          table:
                            type: string
                            minLength: 1
                            maxLength: 128
                            description: Name of the table.
                          primaryKey:
                            minItems: 1
                            maxItems: 16
                            type: array
                            description: Columns of the primary key, in order.
                            items:
                              type: string
                              minLength: 1
                              maxLength: 128
                          columns:
                            minItems: 1
                            maxItems: 64
                            type: array
                            description: Columns that hold ciphertexts.
                            items:
                              type: string
                              minLength: 1
                              maxLength: 128
                          contextColumn:
                            description: 'For a derived key: each row''s context.'
                            type: string
                            minLength: 1
                            maxLength: 128
                          contextEncoding:
                            description: >-
                              raw: the app encodes the value in base64 to make the context. base64:
                              it is stored so. Default: "raw".
                            type: string
                            enum:
                              - raw
                              - base64
                          batchSize:
                            description: >-
                              The most rows to read at a time. Fewer are read when they are large.
                              Default: 500.
                            type: integer
                            minimum: 1
                            maximum: 5000
                          rowsPerSecond:
                            description: 'The most rows to read a second. Unset: any.'
                            type: integer
                            minimum: 1
                            maximum: 2147483647
                          ignoreHistory:
                            description: >-
                              Accept that a system-versioned table's past rows stop decrypting at
                              retirement.
                            type: boolean
                          allowReplica:
                            description: >-
                              Accept a writable server that also replicates from another, as two
                              primaries do.
                            type: boolean
                      files:
                        description: Text files, rewrapped by every pod for itself.
                        type: object
                        required:
                          - paths
                        properties:
                          paths:
                            minItems: 1
                            maxItems: 64
                            type: array
                            description: Glob patterns, inside volumes that keyturn.dev/rewrap-volumes names.
                            items:
                              type: string
                              maxLength: 1024
                              pattern: ^(\/([^/.][^/]*|\.[^/.][^/]*|\.\.[^/]+))+$
                          writeMode:
                            description: >-
                              Replace is for an app that reads and saves whole files, and InPlace
                              for one that appends. Until it is set, the target is blocked.
                            type: string
                            enum:
                              - InPlace
                              - Replace
                          allowGrowth:
                            description: >-
                              Let InPlace make a file longer. Safe only if every writer opens it
                              with O_APPEND and nothing remembers offsets in it.
                            type: boolean
                      mongodb:
                        description: Fields of a collection, rewrapped by one of the pods.
                        type: object
                        required:
                          - urlFrom
                          - collection
                          - fields
                        x-kubernetes-validations:
                          - rule: has(self.clientCertFrom) == has(self.clientKeyFrom)
                            message: set both clientCertFrom and clientKeyFrom, or neither
                        properties:
                          urlFrom:
                            type: object
                            required:
                              - path
                              - key
                            description: The KV secret, in the same store, that holds the connection URL.
                            properties:
                              path:
                                type: string
                                maxLength: 512
                                pattern: ^\.*[-\w@=:~][-\w@=:~.]*(\/\.*[-\w@=:~][-\w@=:~.]*)*$
                                description: Path of the secret.
                              key:
                                type: string
                                maxLength: 253
                                pattern: ^[-._a-zA-Z0-9]+$
                                description: Key in the secret.
                          caFrom:
                            description: >-
                              The KV secret that holds the CA of the database's certificate. Turns
                              TLS on.
                            type: object
                            required:
                              - path
                              - key
                            properties:
                              path:
                                type: string
                                maxLength: 512
                                pattern: ^\.*[-\w@=:~][-\w@=:~.]*(\/\.*[-\w@=:~][-\w@=:~.]*)*$
                                description: Path of the secret.
                              key:
                                type: string
                                maxLength: 253
                                pattern: ^[-._a-zA-Z0-9]+$
                                description: Key in the secret.
                          clientCertFrom:
                            description: The KV secret that holds a client certificate in PEM. Turns TLS on.
                            type: object
                            required:
                              - path
                              - key
                            properties:
                              path:
                                type: string
                                maxLength: 512
                                pattern: ^\.*[-\w@=:~][-\w@=:~.]*(\/\.*[-\w@=:~][-\w@=:~.]*)*$
                                description: Path of the secret.
                              key:
                                type: string
                                maxLength: 253
                                pattern: ^[-._a-zA-Z0-9]+$
                                description: Key in the secret.
                          clientKeyFrom:
                            description: The KV secret that holds that certificate's private key in PEM.
                            type: object
                            required:
                              - path
                              - key
                            properties:
                              path:
                                type: string
                                maxLength: 512
                                pattern: ^\.*[-\w@=:~][-\w@=:~.]*(\/\.*[-\w@=:~][-\w@=:~.]*)*$
                                description: Path of the secret.
                              key:
                                type: string
                                maxLength: 253
                                pattern: ^[-._a-zA-Z0-9]+$
                                description: Key in the secret.
                          database:
                            description: 'Name of the database. Unset: that of the URL.'
                            type: string
                            minLength: 1
                            maxLength: 128
                          collection:
                            type: string
                            minLength: 1
                            maxLength: 128
                            description: Name of the collection.
                          fields:
                            minItems: 1
                            maxItems: 64
                            type: array
                            description: >-
                              Fields that hold ciphertexts, with dots between names. A path passes
                              through arrays, and covers every string and binary below it.
                            items:
                              type: string
                              maxLength: 256
                              pattern: ^[^.$][^.]*(\.[^.$][^.]*)*$
                          contextField:
                            description: >-
                              For a derived key: each document's context. An ObjectId, UUID or whole
                              number counts as its text.
                            type: string
                            maxLength: 256
                            pattern: ^[^.$][^.]*(\.[^.$][^.]*)*$
                          contextEncoding:
                            description: >-
                              raw: the app encodes the value in base64 to make the context. base64:
                              it is stored so. Default: "raw".
                            type: string
                            enum:
                              - raw
                              - base64
                          batchSize:
                            description: 'The most documents to read at a time. Default: 500.'
                            type: integer
                            minimum: 1
                            maximum: 5000
                          documentsPerSecond:
                            description: 'The most documents to read a second. Unset: no limit.'
                            type: integer
                            minimum: 1
                            maximum: 2147483647
                      app:
                        description: Any other store, whose ciphertexts the app hands out.
                        type: object
                        required:
                          - port
                        properties:
                          port:
                            type: integer
                            minimum: 1
                            maximum: 65535
                            description: The port on 127.0.0.1 where the app serves the protocol.
                          path:
                            description: >-
                              The path below which the app serves /list, /read and /replace.
                              Default: "/keyturn/rewrap".
                            type: string
                            maxLength: 256
                            pattern: ^(\/[-\w~][-\w~.]*)+$
                          scope:
                            description: >-
                              Pod: every pod is asked for its own data. Shared: any one pod reaches
                              all of it. Default: "Pod".
                            type: string
                            enum:
                              - Pod
                              - Shared
                          tokenFrom:
                            description: The KV secret with a bearer token that the sidecar sends to the app.
                            type: object
                            required:
                              - path
                              - key
                            properties:
                              path:
                                type: string
                                maxLength: 512
                                pattern: ^\.*[-\w@=:~][-\w@=:~.]*(\/\.*[-\w@=:~][-\w@=:~.]*)*$
                                description: Path of the secret.
                              key:
                                type: string
                                maxLength: 253
                                pattern: ^[-._a-zA-Z0-9]+$
                                description: Key in the secret.
                          batchSize:
                            description: 'The most items to ask for at a time. Default: 500.'
                            type: integer
                            minimum: 1
                            maximum: 5000
                      context:
                        description: 'For a derived key: the context of all its ciphertexts, in base64.'
                        type: string
                        maxLength: 1024
                        pattern: ^([A-Za-z0-9+/]{4})*[A-Za-z0-9+/]{2}([A-Za-z0-9+/]{2}|[A-Za-z0-9+/]=|==)$
                      ignoreUnreadable:
                        description: >-
                          Pass over ciphertexts that the key cannot open, and archives that cannot
                          be looked into. Default: false.
                        type: boolean
                      allowEmpty:
                        description: >-
                          Accept that the target, or a part of it, has never held a ciphertext of
                          the key.
                        type: boolean
                retire:
                  description: 'When old versions stop decrypting. Unset: never.'
                  type: object
                  properties:
                    keepVersions:
                      description: 'How many of the newest versions decrypt. Default: 3.'
                      type: integer
                      minimum: 1
                      maximum: 2147483647
                    quietPeriod:
                      description: 'How long a version must go unused before it is retired. Default: "1h".'
                      type: string
                      maxLength: 64
                      pattern: ^(\d+|(\d+(\.\d+)?(ns|us|ms|s|m|h|d))+)$
                    allowEmpty:
                      description: Retire on the quiet period alone, although spec.rewrap names no place.
                      type: boolean
                keepFromVersion:
                  description: >-
                    Keep this version and all later ones decrypting, and bring back any that is
                    retired.
                  type: integer
                  minimum: 1
                  maximum: 2147483647
                rewrapBeforeBackup:
                  description: Where backups are declared, move data to a version that no backup holds yet.
                  type: boolean
                restart:
                  description: Workloads to roll when the target has changed.
                  maxItems: 64
                  type: array
                  items:
                    type: object
                    required:
                      - kind
                      - name
                    properties:
                      kind:
                        type: string
                        enum:
                          - Deployment
                          - StatefulSet
                          - DaemonSet
                        description: Kind of workload.
                      name:
                        type: string
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                        description: Name of the workload.
                suspend:
                  description: 'Neither rotate nor retire while this is true. Default: false.'
                  type: boolean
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
                phase:
                  description: How far the last rotation has come.
                  type: string
                  enum:
                    - Idle
                    - Rotating
                    - Rewrapping
                    - Verifying
                    - Retiring
                latestVersion:
                  description: The newest version of the key or secret.
                  type: integer
                  minimum: 0
                  maximum: 2147483647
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
                retiringBelow:
                  description: Versions below this are the next to be retired.
                  type: integer
                  minimum: 0
                  maximum: 2147483647
                lastRotationTime:
                  description: When this policy last rotated.
                  type: string
                  format: date-time
                nextRotationTime:
                  description: When it will next rotate.
                  type: string
                  format: date-time
                observedTrigger:
                  description: The last value of keyturn.dev/rotate that was acted on.
                  type: string
                progress:
                  description: Targets that are done, out of all.
                  type: string
                targets:
                  description: Progress of each rewrap target.
                  type: array
                  items:
                    type: object
                    required:
                      - name
                      - state
                      - pods
                      - scanned
                      - found
                      - rewrapped
                      - skipped
                      - failed
                    properties:
                      name:
                        type: string
                        description: Name of the target.
                      state:
                        type: string
                        enum:
                          - Waiting
                          - Running
                          - Blocked
                          - Done
                        description: State of the current pass.
                      pods:
                        type: integer
                        minimum: 0
                        maximum: 2147483647
                        description: Live pods that the target selects.
                      scanned:
                        type: integer
                        minimum: -9007199254740991
                        maximum: 9007199254740991
                        description: Rows, files, documents or items that the pass has read.
                      found:
                        type: integer
                        minimum: -9007199254740991
                        maximum: 9007199254740991
                        description: Ciphertexts in them.
                      rewrapped:
                        type: integer
                        minimum: -9007199254740991
                        maximum: 9007199254740991
                        description: >-
                          What all passes of the last rotation have replaced: ciphertexts in files,
                          or cells.
                      skipped:
                        type: integer
                        minimum: -9007199254740991
                        maximum: 9007199254740991
                        description: Ciphertexts left alone as another key's.
                      failed:
                        type: integer
                        minimum: -9007199254740991
                        maximum: 9007199254740991
                        description: Those of the scanned that could not be rewrapped.
                      failures:
                        description: The first few of those, each with its cause.
                        maxItems: 5
                        type: array
                        items:
                          type: string
                      oldestVersion:
                        description: The lowest key version that the pass came across.
                        type: integer
                        minimum: 0
                        maximum: 2147483647
                blockedBy:
                  description: What keeps the rewrap from finishing, or old versions from being retired.
                  type: array
                  items:
                    type: object
                    required:
                      - reason
                      - message
                    properties:
                      reason:
                        type: string
                        description: The cause, as one word for programs.
                      target:
                        description: The rewrap target, if it is about one.
                        type: string
                      message:
                        type: string
                        description: The cause, and what to do about it.
          x-kubernetes-validations:
            - rule: self.spec.targetRef.kind == oldSelf.spec.targetRef.kind
              message: spec.targetRef.kind cannot be changed
            - rule: self.spec.targetRef.name == oldSelf.spec.targetRef.name
              message: spec.targetRef.name cannot be changed
