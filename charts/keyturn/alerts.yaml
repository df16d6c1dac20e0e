groups:
  - name: keyturn
    rules:
      - alert: KeyturnDown
        expr: absent(keyturn_ready == 1)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No Keyturn replica can serve. Annotated pods cannot start, and API calls fail.
      - alert: KeyturnNoLeader
        expr: max(keyturn_leader) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No replica runs the controllers. Resources and rotations are waiting.
      - alert: KeyturnClockWrong
        expr: keyturn_clock_in_doubt == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The clock of a replica has jumped or disagrees with the others, so it does no work.
      - alert: KeyturnServerErrors
        expr: >-
          sum(rate(keyturn_api_requests_total{code=~"5.."}[5m]))
          / sum(rate(keyturn_api_requests_total[5m])) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: More than 1% of Keyturn's API calls end in a server error.
      - alert: KeyturnResourcesNotReady
        expr: sum by (kind, reason) (keyturn_resources{ready="false"}) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} {{ $labels.kind }} resources report {{ $labels.reason }}."
      - alert: KeyturnDataLost
        expr: sum by (kind) (keyturn_resources{reason="DataLost"}) > 0
        labels: {severity: critical}
        annotations:
          summary: "The engine lacks data that a {{ $labels.kind }} once had."
      - alert: KeyturnRetiredVersionNeeded
        expr: max(keyturn_retired_versions_needed) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} keys have refused a call that needed a retired version."
          description: >-
            This prints each caller and version, and the command that brings the version back:
            kubectl get events -A --field-selector reason=RetiredVersionNeeded. The same text stays
            in the RotationPolicy's condition RetiredVersionNeeded.
      - alert: KeyturnRotationBlocked
        expr: max by (reason) (keyturn_rotations_blocked{reason!~"QuietPeriod|Suspended|VersionKept"}) > 0
        for: 26h
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} RotationPolicies have been held up by {{ $labels.reason }} for over a day."
      - alert: KeyturnCertificateExpiring
        expr: min by (certificate) (keyturn_certificate_expiry_timestamp_seconds) - time() < 14 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "Keyturn's {{ $labels.certificate }} certificate expires within 14 days."
      - alert: KeyturnStorageFilling
        expr: >-
          max(keyturn_storage_bytes{measure="taken"})
          / min(keyturn_storage_bytes{measure="limit"}) > 0.8
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Storage is at 80% of the size at which Keyturn refuses ordinary writes.
      - alert: KeyturnStorageFull
        expr: max by (state) (keyturn_storage_state{state!="ok"}) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Storage is {{ $labels.state }}, so Keyturn refuses writes."
      - alert: KeyturnEtcdMemberDown
        expr: up{job="keyturn-etcd"} == 0 or etcd_server_has_leader{job="keyturn-etcd"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The etcd member {{ $labels.pod }} is down or cut off."
      - alert: KeyturnEtcdFilling
        expr: >-
          etcd_mvcc_db_total_size_in_bytes{job="keyturn-etcd"}
          / etcd_server_quota_backend_bytes{job="keyturn-etcd"} > 0.8
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The etcd member {{ $labels.pod }} has used 80% of its quota. At 100%, even deletes fail."
