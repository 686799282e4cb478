# promtool test rules tests/deploy/alerts.test.yml
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m
tests:
  - name: certified, through a change of owner, until the matter is closed
    interval: 1m
    input_series:
      - { series: 'stopcert_certified{matter="acme", instance="a"}', values: 0x4 1x4 stale }
      - { series: 'stopcert_certified{matter="acme", instance="b"}', values: _x11 1x9 stale }
      - { series: 'stopcert_certified{matter="open", instance="a"}', values: 0x30 }
    alert_rule_test:
      - { alertname: StopcertCertified, eval_time: 4m }
      - alertname: StopcertCertified
        eval_time: 5m
        exp_alerts:
          - exp_labels: { matter: acme, severity: info }
            exp_annotations:
              summary: "Matter acme is certified: its review may stop."
      - alertname: StopcertCertified
        eval_time: 10m
        exp_alerts:
          - exp_labels: { matter: acme, severity: info }
            exp_annotations:
              summary: "Matter acme is certified: its review may stop."
      - alertname: StopcertCertified
        eval_time: 15m
        exp_alerts:
          - exp_labels: { matter: acme, severity: info }
            exp_annotations:
              summary: "Matter acme is certified: its review may stop."
      - { alertname: StopcertCertified, eval_time: 25m }

  - name: a lasting backlog, but not a burst
    interval: 1m
    input_series:
      - { series: 'stopcert_lag_records{instance="a", stage="intake"}', values: 50000x20 }
      - { series: 'stopcert_lag_records{instance="b", stage="ledger"}', values: 5000x20 }
      - { series: 'stopcert_lag_records{instance="burst", stage="intake"}', values: 50000x5 0x15 }
      - { series: 'stopcert_lag_records{instance="steady", stage="intake"}', values: 2000x20 }
    alert_rule_test:
      - { alertname: StopcertLag, eval_time: 9m }
      - alertname: StopcertLag
        eval_time: 11m
        exp_alerts:
          - exp_labels: { instance: a, stage: intake, severity: warning }
            exp_annotations:
              summary: "The intake of worker a has been behind for 10 minutes."
          - exp_labels: { instance: b, stage: ledger, severity: warning }
            exp_annotations:
              summary: "The ledger of worker b has been behind for 10 minutes."

  - name: stuck on a few records, but not busy or idle
    interval: 1m
    input_series:
      - { series: 'stopcert_lag_records{instance="a", stage="intake"}', values: 3x20 }
      - { series: 'stopcert_records_total{instance="a", input="decisions"}', values: 7x20 }
      - { series: 'stopcert_lag_records{instance="busy", stage="intake"}', values: 3x20 }
      - { series: 'stopcert_records_total{instance="busy", input="decisions"}', values: 0+9x20 }
      - { series: 'stopcert_records_total{instance="busy", input="samples"}', values: 0x20 }
      - { series: 'stopcert_lag_records{instance="idle", stage="intake"}', values: 0x20 }
      - { series: 'stopcert_records_total{instance="idle", input="decisions"}', values: 7x20 }
    alert_rule_test:
      - { alertname: StopcertIntakeStuck, eval_time: 4m }
      - alertname: StopcertIntakeStuck
        eval_time: 15m
        exp_alerts:
          - exp_labels: { instance: a, stage: intake, severity: critical }
            exp_annotations:
              summary: "Worker a has input waiting, and takes none in."

  - name: dead letters for an hour, also those from before the first scrape
    interval: 1m
    input_series:
      - { series: 'stopcert_dead_letters_total{instance="a", reason="not_json"}', values: 0x99 1x100 }
      - { series: 'stopcert_dead_letters_total{instance="a", reason="invalid_id"}', values: 5x200 }
    alert_rule_test:
      - alertname: StopcertDeadLetters
        eval_time: 5m
        exp_alerts:
          - exp_labels: { reason: invalid_id, severity: warning }
            exp_annotations:
              summary: "Records were dead-lettered as invalid_id in the last hour."
      - { alertname: StopcertDeadLetters, eval_time: 90m }
      - alertname: StopcertDeadLetters
        eval_time: 105m
        exp_alerts:
          - exp_labels: { reason: not_json, severity: warning }
            exp_annotations:
              summary: "Records were dead-lettered as not_json in the last hour."
      - { alertname: StopcertDeadLetters, eval_time: 170m }

  - name: lost input, even after a restart
    interval: 1m
    input_series:
      - { series: 'stopcert_lost_records_total{instance="a"}', values: 0x4 12 0x60 }
    alert_rule_test:
      - { alertname: StopcertInputLost, eval_time: 4m }
      - alertname: StopcertInputLost
        eval_time: 1h
        exp_alerts:
          - exp_labels: { instance: a, severity: critical }
            exp_annotations:
              summary: "Worker a passed over input that had expired or could not be read. Counts and certificates may be wrong."

  - name: a worker down under any job name, but no other target
    interval: 1m
    input_series:
      - { series: 'up{job="stopcert", instance="a"}', values: 1x4 0x10 }
      - { series: 'up{job="pods", instance="b"}', values: 1x4 0x10 }
      - { series: 'stopcert_ready{instance="b", job="pods"}', values: 1x4 stale }
      - { series: 'up{job="pods", instance="other"}', values: 1x4 0x10 }
    alert_rule_test:
      - { alertname: StopcertWorkerDown, eval_time: 6m }
      - alertname: StopcertWorkerDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: { job: stopcert, instance: a, severity: critical }
            exp_annotations:
              summary: "Worker a does not answer."
          - exp_labels: { job: pods, instance: b, severity: critical }
            exp_annotations:
              summary: "Worker b does not answer."
      - { alertname: StopcertNoWorkers, eval_time: 4m }
      - alertname: StopcertNoWorkers
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: "No worker reports to Prometheus."

  - name: not ready for long, but not for a rebalance
    interval: 1m
    input_series:
      - { series: 'stopcert_ready{instance="a"}', values: 1 0x10 }
      - { series: 'stopcert_ready{instance="b"}', values: 1 1 0 1 0 1x6 }
    alert_rule_test:
      - { alertname: StopcertWorkerNotReady, eval_time: 4m }
      - alertname: StopcertWorkerNotReady
        eval_time: 7m
        exp_alerts:
          - exp_labels: { instance: a, severity: critical }
            exp_annotations:
              summary: "Worker a cannot reach Kafka, or is still catching up."

  - name: never certified beside withdrawn, not even under a new certificate
    interval: 1m
    input_series:
      - { series: 'stopcert_certified{matter="acme", instance="a"}', values: 1x4 0x4 1x9 }
      - { series: 'stopcert_certificates_withdrawn{matter="acme", instance="a"}', values: 0x4 1x14 }
    alert_rule_test:
      - alertname: StopcertCertified
        eval_time: 4m
        exp_alerts:
          - exp_labels: { matter: acme, severity: info }
            exp_annotations:
              summary: "Matter acme is certified: its review may stop."
      - alertname: StopcertWithdrawn
        eval_time: 5m
        exp_alerts:
          - exp_labels: { matter: acme, severity: critical }
            exp_annotations:
              summary: "A certificate of matter acme was withdrawn. Do not rely on it."
      - { alertname: StopcertCertified, eval_time: 5m }
      - { alertname: StopcertCertified, eval_time: 10m }

  - name: a dead endpoint, but not a brief failure
    interval: 1m
    input_series:
      - { series: 'stopcert_notifier_waiting_seconds{group="dead", instance="a"}', values: 0+60x9 0x5 }
      - { series: 'stopcert_notifier_waiting_seconds{group="brief", instance="b"}', values: 0x4 0+60x2 0x7 }
    alert_rule_test:
      - { alertname: StopcertDeliveryFailing, eval_time: 4m }
      - alertname: StopcertDeliveryFailing
        eval_time: 7m
        exp_alerts:
          - exp_labels: { group: dead, severity: critical }
            exp_annotations:
              summary: "An event has waited 5 minutes for the endpoint of notifier dead."
      - { alertname: StopcertDeliveryFailing, eval_time: 10m }

  - name: a notifier gone or not ready, but not one that moved or never ran
    interval: 1m
    input_series:
      - { series: 'stopcert_notifier_ready{group="gone", instance="a"}', values: 1 stale }
      - { series: 'stopcert_notifier_ready{group="unready", instance="b"}', values: 1 0x10 }
      - { series: 'stopcert_notifier_ready{group="moved", instance="c"}', values: 1 stale }
      - { series: 'stopcert_notifier_ready{group="moved", instance="d"}', values: _x2 0 1x8 }
      - { series: 'up{job="stopcert-notifier", instance="e"}', values: 0x10 }
    alert_rule_test:
      - { alertname: StopcertNotifierDown, eval_time: 5m }
      - alertname: StopcertNotifierDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: { group: gone, severity: critical }
            exp_annotations:
              summary: "Notifier gone does not answer, or cannot read the events."
          - exp_labels: { group: unready, severity: critical }
            exp_annotations:
              summary: "Notifier unready does not answer, or cannot read the events."
      - { alertname: StopcertWorkerDown, eval_time: 8m }

  - name: past the limit of matters through a rebalance, but not while covering for a restart
    interval: 1m
    input_series:
      - { series: 'stopcert_matters_unlisted{instance="a"}', values: 7x4 stale 7x8 0x5 }
      - { series: 'stopcert_matters_unlisted{instance="covering"}', values: 0x7 900x3 0x8 }
    alert_rule_test:
      - { alertname: StopcertMattersUnlisted, eval_time: 9m }
      - alertname: StopcertMattersUnlisted
        eval_time: 11m
        exp_alerts:
          - exp_labels: { instance: a, severity: warning }
            exp_annotations:
              summary: "Worker a is past --metrics-matters: 7 matter(s) have no alerts of their own."
      - { alertname: StopcertMattersUnlisted, eval_time: 19m }

  - name: a loss until it is acknowledged, and a verdict that waits long for anything else
    interval: 1m
    input_series:
      - { series: 'stopcert_matter_lost_input{matter="acme", instance="a"}', values: 0 1x14 0x5 }
      - { series: 'stopcert_matters_needing_attention{reason="lost_input", instance="a"}', values: 0 1x14 0x5 }
      # This worker's matter is not listed.
      - { series: 'stopcert_matters_needing_attention{reason="lost_input", instance="b"}', values: 0 1x14 0x5 }
      - { series: 'stopcert_matters_needing_attention{reason="waiting", instance="a"}', values: 0 1x14 0x5 }
      - { series: 'stopcert_matter_lost_input{matter="slow", instance="a"}', values: 0x20 }
      - { series: 'stopcert_verdict_waiting{matter="acme", instance="a"}', values: 0 1x14 0x5 }
      - { series: 'stopcert_verdict_waiting{matter="slow", instance="a"}', values: 0 1x14 0x5 }
      - { series: 'stopcert_verdict_waiting{matter="brief", instance="a"}', values: 0x9 1x3 0x6 }
    alert_rule_test:
      - { alertname: StopcertLossUnacknowledged, eval_time: 0m }
      - { alertname: StopcertVerdictWaiting, eval_time: 9m }
      - alertname: StopcertLossUnacknowledged
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: "Lost input holds back 2 matter(s). Run `stopcert reconcile`, then `stopcert acknowledge`."
      - alertname: StopcertVerdictWaiting
        eval_time: 12m
        exp_alerts:
          - exp_labels: { matter: slow, severity: warning }
            exp_annotations:
              summary: "A stop, withdrawal or close of matter slow has waited 10 minutes."
      - { alertname: StopcertLossUnacknowledged, eval_time: 19m }
      - { alertname: StopcertVerdictWaiting, eval_time: 19m }
