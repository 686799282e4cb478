# docs/engineers/operations.md and docs/engineers/notifications.md say what to do about each.
# A matter moves between workers, so its rules drop `instance`.
groups:
  - name: stopcert-matters
    rules:
      # A count, because a certificate can be issued and withdrawn between two scrapes.
      - alert: StopcertWithdrawn
        expr: |
          max by (job, matter) (stopcert_certificates_withdrawn) > 0
          unless max by (job, matter) (stopcert_certificates_withdrawn)
            == max by (job, matter) (max_over_time(stopcert_certificates_withdrawn[1h] offset 1d))
        keep_firing_for: 1m
        labels: { severity: critical }
        annotations:
          summary: "A certificate of matter {{ $labels.matter }} was withdrawn. Do not rely on it."

      # No worker reports a matter while it changes owner, so the last reading stands in. keep_firing_for would also
      # outlast a withdrawal. This rule comes after StopcertWithdrawn, to see that alert as soon as it fires.
      - alert: StopcertCertified
        expr: |
          (min by (job, matter) (stopcert_certified) or min by (job, matter) (last_over_time(stopcert_certified[2m]))) == 1
          unless on (job, matter) ALERTS{alertname="StopcertWithdrawn"}
        labels: { severity: info }
        annotations:
          summary: "Matter {{ $labels.matter }} is certified: its review may stop."

      # One loss holds back every matter, so this is one alert for them all.
      - alert: StopcertLossUnacknowledged
        expr: sum by (job) (stopcert_matters_needing_attention{reason="lost_input"}) > 0
        keep_firing_for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Lost input holds back {{ $value }} matter(s). Run `stopcert reconcile`, then `stopcert acknowledge`."

      - alert: StopcertVerdictWaiting
        expr: |
          max by (job, matter) (stopcert_verdict_waiting) == 1
          unless max by (job, matter) (stopcert_matter_lost_input) == 1
        for: 10m
        keep_firing_for: 1m
        labels: { severity: warning }
        annotations:
          summary: "A stop, withdrawal or close of matter {{ $labels.matter }} has waited 10 minutes."

      - alert: StopcertFeedSilent
        expr: |
          (
            time() - max by (job, matter) (stopcert_last_decision_timestamp_seconds) > 24 * 3600
            or (
              max by (job, matter) (stopcert_documents_reviewed) == 0
              and max by (job, matter) (stopcert_documents_reviewed offset 1d) == 0
            )
          )
          unless max by (job, matter) (stopcert_sample_positives_found >= stopcert_sample_positives_required)
        for: 15m
        keep_firing_for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Matter {{ $labels.matter }} has not reached its stop, and has had no decision for a day."

      - alert: StopcertNoSample
        expr: max by (job, matter) (max_over_time(stopcert_sample_positives[5m])) == 0
        for: 1d
        labels: { severity: warning }
        annotations:
          summary: "Matter {{ $labels.matter }} has had no sample for a day, so it cannot be certified."

  - name: stopcert-service
    rules:
      - alert: StopcertLag
        expr: stopcert_lag_records{stage="intake"} > 10000 or stopcert_lag_records{stage="ledger"} > 1000
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.stage }} of worker {{ $labels.instance }} has been behind for 10 minutes."

      - alert: StopcertIntakeStuck
        expr: |
          stopcert_lag_records{stage="intake"} > 0
          and on (job, instance) sum by (job, instance) (rate(stopcert_records_total[5m])) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Worker {{ $labels.instance }} has input waiting, and takes none in."

      # increase() cannot see what a new worker counted before its first scrape.
      - alert: StopcertDeadLetters
        expr: |
          sum by (job, reason) (
            increase(stopcert_dead_letters_total[1h]) > 0
            or (stopcert_dead_letters_total > 0 unless last_over_time(stopcert_dead_letters_total[1h] offset 1h))
          )
        labels: { severity: warning }
        annotations:
          summary: "Records were dead-lettered as {{ $labels.reason }} in the last hour."

      - alert: StopcertInputLost
        expr: max_over_time(stopcert_lost_records_total[1d]) > 0
        labels: { severity: critical }
        annotations:
          summary: "Worker {{ $labels.instance }} passed over input that had expired or could not be read. Counts and certificates may be wrong."

      - alert: StopcertMattersUnlisted
        expr: max_over_time(stopcert_matters_unlisted[2m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Worker {{ $labels.instance }} is past --metrics-matters: {{ $value }} matter(s) have no alerts of their own."

      # Under another job name, a worker is known by what it reported before.
      - alert: StopcertWorkerDown
        expr: up{job="stopcert"} == 0 or (up == 0 and on (job, instance) last_over_time(stopcert_ready[1d]))
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Worker {{ $labels.instance }} does not answer."

      - alert: StopcertWorkerNotReady
        expr: stopcert_ready == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Worker {{ $labels.instance }} cannot reach Kafka, or is still catching up."

      - alert: StopcertNoWorkers
        expr: absent(stopcert_ready)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No worker reports to Prometheus."

  - name: stopcert-notifiers
    rules:
      - alert: StopcertDeliveryFailing
        expr: max by (job, group) (stopcert_notifier_waiting_seconds) > 300
        labels: { severity: critical }
        annotations:
          summary: "An event has waited 5 minutes for the endpoint of notifier {{ $labels.group }}."

      # A notifier is optional, so it is missed only if it has reported before.
      - alert: StopcertNotifierDown
        expr: |
          min by (job, group) (stopcert_notifier_ready) == 0
          or (
            max by (job, group) (last_over_time(stopcert_notifier_ready[7d]))
            unless max by (job, group) (stopcert_notifier_ready)
          )
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Notifier {{ $labels.group }} does not answer, or cannot read the events."
