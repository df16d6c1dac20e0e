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
                      - rule: '(has(self.sql) ? 1 : 0) + (has(self.files) ? 1 : 0) == 1'
                        message: set exactly one of sql, files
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
                          schema:
                            description: 'The table''s schema. Unset: that of the connection.'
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
                              raw: the app encodes the column in base64 to make the context. base64:
                              it is so. Default: "raw".
                            type: string
                            enum:
                              - raw
                              - base64
                          batchSize:
                            description: 'Rows to read and write at a time. Default: 500.'
                            type: integer
                            minimum: 1
                            maximum: 5000
                          rowsPerSecond:
                            description: 'The most rows to read a second. Unset: any.'
                            type: integer
                            minimum: 1
                            maximum: 2147483647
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
                              InPlace, the default, is safe for an app that appends. Replace is safe
                              for one that reads a file and saves it again.
                            type: string
                            enum:
                              - InPlace
                              - Replace
                      context:
                        description: 'For a derived key: the context of all its ciphertexts, in base64.'
                        type: string
                        maxLength: 1024
                        pattern: ^([A-Za-z0-9+/]{4})*[A-Za-z0-9+/]{2}([A-Za-z0-9+/]{2}|[A-Za-z0-9+/]=|==)$
                      ignoreUnreadable:
                        description: >-
                          Take a ciphertext that the key cannot open for another key's, without
                          proof. Default: false.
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
                        description: Rows or files that the pass has read.
                      found:
                        type: integer
                        minimum: -9007199254740991
                        maximum: 9007199254740991
                        description: Ciphertexts in them.
                      rewrapped:
                        type: integer
                        minimum: -9007199254740991
                        maximum: 9007199254740991
                        description: Ciphertexts in files, or cells, that the pass has replaced.
                      skipped:
                        type: integer
                        minimum: -9007199254740991
                        maximum: 9007199254740991
                        description: Ciphertexts left alone as another key's.
                      failed:
                        type: integer
                        minimum: -9007199254740991
                        maximum: 9007199254740991
                        description: Rows or files that could not be rewrapped.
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
