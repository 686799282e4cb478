global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  # Scrape each worker itself, never a load balancer: a matter's metrics come only from its owner.
  - job_name: stopcert
    static_configs:
      - targets: ["stopcert:6066"]

  # Down, with no alert, unless Compose's notify profile is on.
  - job_name: stopcert-notifier
    static_configs:
      - targets: ["notifier:6067"]
