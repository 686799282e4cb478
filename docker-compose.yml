# docker compose --profile demo up --build
#
# For trying stopcert on one machine. Nothing here asks for a password, so every port is published on loopback only.
name: stopcert

x-stopcert: &stopcert
  build:
    context: .
    dockerfile: deploy/Dockerfile
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  init: true

services:
  kafka:
    image: apache/kafka:4.3.1
    environment:
      CLUSTER_ID: c3RvcGNlcnQtY29tcG9zZQ
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://0.0.0.0:9092,CONTAINERS://0.0.0.0:19092,CONTROLLER://127.0.0.1:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,CONTAINERS://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,CONTAINERS:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # A topic that the broker made by itself would have the default retention, and the log must be kept for ever.
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: 4
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, bash, -c, ": </dev/tcp/127.0.0.1/19092"]
      interval: 3s
      start_period: 60s
    restart: unless-stopped

  stopcert:
    <<: *stopcert
    environment:
      STOPCERT_BOOTSTRAP: kafka:19092
    ports: ["127.0.0.1:6066:6066"]
    volumes: ["stopcert:/data"]
    # Ready, where the image asks only for alive: `up --wait` and the demo wait for this.
    healthcheck:
      test: [CMD, python, /opt/stopcert/healthcheck.py, /readyz]
      interval: 5s
      start_period: 60s
    depends_on:
      kafka: { condition: service_healthy }
    restart: unless-stopped

  # Give it one endpoint, in your shell's variables. See docs/engineers/notifications.md.
  notifier:
    <<: *stopcert
    profiles: [notify]
    command: [notify]
    environment:
      STOPCERT_BOOTSTRAP: kafka:19092
      STOPCERT_PORT: 6067
      STOPCERT_WEBHOOK: ${STOPCERT_WEBHOOK:-}
      STOPCERT_WEBHOOK_SECRET: ${STOPCERT_WEBHOOK_SECRET:-}
      STOPCERT_APPRISE_URL: ${STOPCERT_APPRISE_URL:-}
    depends_on:
      stopcert: { condition: service_healthy }
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=0.0.0.0:9090
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      # Anyone who reaches it may look, and no one may log in.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/stopcert.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on: [prometheus]
    restart: unless-stopped

  demo:
    <<: *stopcert
    profiles: [demo]
    entrypoint: [python, /demo/feed.py, "kafka:19092"]
    volumes: ["./deploy/demo:/demo:ro"]
    healthcheck: { disable: true }
    depends_on:
      stopcert: { condition: service_healthy }

volumes:
  kafka:
  stopcert:
  prometheus:
