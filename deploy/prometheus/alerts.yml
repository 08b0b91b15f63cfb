# Every replica reports the same states, so each rule takes the maximum over them.
# The rules keep `namespace` and `job`, which tell installations apart. They also work without these labels.
groups:
  - name: pagemirror
    rules:
      - alert: PagemirrorDown
        # A stopped installation reports nothing, so its labels come from the last day's samples.
        # After that day, the alert goes on only if there is no other installation.
        expr: |
          (
            max by (namespace, job) (max_over_time(pagemirror_database_up[1d]))
            unless max by (namespace, job) (pagemirror_database_up) == 1
          )
          or absent_over_time(pagemirror_database_up[1d])
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No pagemirror is running with its database in reach.
          cure: Read the daemon's log, and check Postgres.

      - alert: PagemirrorStale
        expr: |
          time() - max by (namespace, job, source, endpoint) (pagemirror_due_timestamp_seconds) > 900
          or time() - max by (namespace, job, source, endpoint) (pagemirror_full_due_timestamp_seconds) > 0
          or max by (namespace, job, source, endpoint) (pagemirror_last_success_timestamp_seconds) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.source }}/{{ $labels.endpoint }} is half an hour overdue, has missed its full read, or has never synced."
          cure: "`pagemirror status` gives the last error and its next step."

      - alert: PagemirrorFailing
        expr: max by (namespace, job, source, endpoint) (pagemirror_failing) == 1
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: "Runs of {{ $labels.source }}/{{ $labels.endpoint }}, or its full reads alone, have failed for six hours."
          cure: "`pagemirror status` gives the last error and its next step."

      - alert: PagemirrorUnsettled
        expr: max by (namespace, job, source, endpoint) (pagemirror_unsettled) == 1
        for: 6h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.source }}/{{ $labels.endpoint }} has not been proved exact for six hours."
          cure: "`pagemirror status` gives the cause and what would settle it."

      - alert: PagemirrorTokenDead
        expr: max by (namespace, job, source) (pagemirror_token_expired + pagemirror_token_revoked + pagemirror_token_invalid) > 0
        labels: {severity: critical}
        annotations:
          summary: "Upstream refuses the token of {{ $labels.source }}."
          cure: Download a new token and replace the token file.

      - alert: PagemirrorTokenExpiring
        expr: max by (namespace, job, source) (pagemirror_token_expiry_timestamp_seconds) - time() < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The token of {{ $labels.source }} has under 30 days left."
          cure: Download a new token and replace the token file.

      - alert: PagemirrorRemovalHeld
        expr: max by (namespace, job, source, endpoint) (pagemirror_held) == 1
        labels: {severity: warning}
        annotations:
          summary: "Upstream has lost most of {{ $labels.source }}/{{ $labels.endpoint }}, and the removal is held."
          cure: If the rows are really gone, run `pagemirror sync --allow-mass-delete` for this endpoint.

      - alert: PagemirrorNoLicencesLeft
        expr: max by (namespace, job, source) (pagemirror_assets_none_left) > 0
        labels: {severity: warning}
        annotations:
          summary: "Apps with no licences left at {{ $labels.source }}: {{ $value }}."
          cure: "`pagemirror alerts` names them. Buy more, or take back unused ones."

      - alert: PagemirrorAlertTargetFailing
        expr: max by (namespace, job, target) (pagemirror_alert_target_failing) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Alerts do not reach {{ $labels.target }}."
          cure: "`pagemirror status` gives the cause, and `pagemirror alerts --test` tries again."
