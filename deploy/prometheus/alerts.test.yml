# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
tests:
  - name: a healthy mirror is silent
    interval: 1m
    input_series:
      - {series: pagemirror_database_up, values: 1x400}
      - {series: 'pagemirror_due_timestamp_seconds{source="hq",endpoint="users"}', values: 300+60x400}
      - {series: 'pagemirror_full_due_timestamp_seconds{source="hq",endpoint="users"}', values: 90000x400}
      - {series: 'pagemirror_last_success_timestamp_seconds{source="hq",endpoint="users"}', values: 1+60x400}
      - {series: 'pagemirror_unsettled{source="hq",endpoint="users"}', values: 1x100 0x300}
      - {series: 'pagemirror_failing{source="hq",endpoint="users"}', values: 1x100 0x300}
      - {series: 'pagemirror_held{source="hq",endpoint="users"}', values: 0x400}
      - {series: 'pagemirror_token_expiry_timestamp_seconds{source="hq"}', values: 9000000x400}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 390m, exp_samples: []}

  - name: each trouble fires its alert once, however many replicas report it
    interval: 1m
    input_series:
      - {series: pagemirror_database_up, values: 0x400}
      - {series: 'pagemirror_due_timestamp_seconds{source="hq",endpoint="users"}', values: 300x400}
      - {series: 'pagemirror_full_due_timestamp_seconds{source="hq",endpoint="apps"}', values: 3600x400}
      - {series: 'pagemirror_last_success_timestamp_seconds{source="hq",endpoint="assets"}', values: 0x400}
      - {series: 'pagemirror_unsettled{source="hq",endpoint="users"}', values: 1x400}
      - {series: 'pagemirror_failing{source="hq",endpoint="users"}', values: 1x400}
      - {series: 'pagemirror_held{source="hq",endpoint="users",pod="a"}', values: 1x400}
      - {series: 'pagemirror_held{source="hq",endpoint="users",pod="b"}', values: 1x400}
      - {series: 'pagemirror_token_expiry_timestamp_seconds{source="hq"}', values: 2000000x400}
      - {series: 'pagemirror_token_expired{source="hq"}', values: 0x400}
      - {series: 'pagemirror_token_revoked{source="hq"}', values: 1x400}
      - {series: 'pagemirror_token_invalid{source="hq"}', values: 0x400}
      - {series: 'pagemirror_assets_none_left{source="hq"}', values: 2x400}
      - {series: 'pagemirror_alert_target_failing{target="it"}', values: 1x400}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 390m
        exp_samples:
          - {labels: '{alertname="PagemirrorDown"}', value: 1}
          - {labels: '{alertname="PagemirrorStale"}', value: 3}
          - {labels: '{alertname="PagemirrorFailing"}', value: 1}
          - {labels: '{alertname="PagemirrorUnsettled"}', value: 1}
          - {labels: '{alertname="PagemirrorTokenDead"}', value: 1}
          - {labels: '{alertname="PagemirrorTokenExpiring"}', value: 1}
          - {labels: '{alertname="PagemirrorRemovalHeld"}', value: 1}
          - {labels: '{alertname="PagemirrorNoLicencesLeft"}', value: 1}
          - {labels: '{alertname="PagemirrorAlertTargetFailing"}', value: 1}

  - name: every alert keeps the namespace and the job
    interval: 1m
    input_series:
      - {series: 'pagemirror_database_up{namespace="north",job="a"}', values: 0x400}
      - {series: 'pagemirror_due_timestamp_seconds{namespace="north",job="a",source="hq",endpoint="users"}', values: 300x400}
      - {series: 'pagemirror_unsettled{namespace="north",job="a",source="hq",endpoint="users"}', values: 1x400}
      - {series: 'pagemirror_failing{namespace="north",job="a",source="hq",endpoint="users"}', values: 1x400}
      - {series: 'pagemirror_held{namespace="north",job="a",source="hq",endpoint="users"}', values: 1x400}
      - {series: 'pagemirror_token_expiry_timestamp_seconds{namespace="north",job="a",source="hq"}', values: 2000000x400}
      - {series: 'pagemirror_token_expired{namespace="north",job="a",source="hq"}', values: 0x400}
      - {series: 'pagemirror_token_revoked{namespace="north",job="a",source="hq"}', values: 1x400}
      - {series: 'pagemirror_token_invalid{namespace="north",job="a",source="hq"}', values: 0x400}
      - {series: 'pagemirror_assets_none_left{namespace="north",job="a",source="hq"}', values: 2x400}
      - {series: 'pagemirror_alert_target_failing{namespace="north",job="a",target="it"}', values: 1x400}
    promql_expr_test:
      - expr: count by (namespace, job) (ALERTS{alertstate="firing"})
        eval_time: 390m
        exp_samples:
          - {labels: '{namespace="north",job="a"}', value: 9}

  - name: a healthy installation does not hide one that is down
    interval: 1m
    input_series:
      - {series: 'pagemirror_database_up{namespace="north",job="healthy",pod="a"}', values: 1x60}
      - {series: 'pagemirror_database_up{namespace="north",job="healthy",pod="b"}', values: 0x60}
      - {series: 'pagemirror_database_up{namespace="north",job="no-database"}', values: 0x60}
      - {series: 'pagemirror_database_up{namespace="south",job="stopped"}', values: 1x10 stale}
    promql_expr_test:
      - expr: count by (alertname, namespace, job) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="PagemirrorDown",namespace="north",job="no-database"}', value: 1}
          - {labels: '{alertname="PagemirrorDown",namespace="south",job="stopped"}', value: 1}

  - name: the only installation is still reported after it has been down for a day
    interval: 1m
    input_series:
      - {series: pagemirror_database_up, values: 1x10 stale}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="PagemirrorDown"}', value: 1}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 25h
        exp_samples:
          - {labels: '{alertname="PagemirrorDown"}', value: 1}
