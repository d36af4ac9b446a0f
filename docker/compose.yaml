# docker compose -f docker/compose.yaml up --build, then open http://localhost:8642/
name: bumerank-streamer

services:
  kafka:
    image: apache/kafka:4.3.1
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: STACK
      KAFKA_LISTENERS: STACK://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: STACK://kafka:19092,HOST://localhost:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: STACK:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # Kafka's defaults want three brokers, and with one no transaction would ever commit.
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 10s
      timeout: 20s
      retries: 12

  streamer:
    build: &build
      context: ..
      dockerfile: docker/Dockerfile
    depends_on: &after-kafka
      kafka: {condition: service_healthy}
    ports: ["127.0.0.1:8642:8642"]
    environment:
      STREAMER_KAFKA__BOOTSTRAP_SERVERS: kafka:19092
      STREAMER_WINDOW__EVENTS: 20000
      STREAMER_RECOMPUTE__EVERY_EVENTS: 1000
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    # numba reads its cache only where it could also write.
    volumes: [/var/cache/streamer]

  voters:
    build: *build
    depends_on: *after-kafka
    entrypoint: [sh, -c, "python /voters.py | streamer produce -"]
    init: true
    environment:
      STREAMER_KAFKA__BOOTSTRAP_SERVERS: kafka:19092
    volumes: ["./voters.py:/voters.py:ro"]
    healthcheck: {disable: true}

  prometheus:
    profiles: [monitoring]
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./alerts.yml:/etc/prometheus/alerts.yml:ro

volumes:
  kafka:
