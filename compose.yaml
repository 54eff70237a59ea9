# Kafka, Flink and Wavecrest's workers on one machine, with no security. This file has never been run.
#   docker compose up --build --detach
#   docker compose run --rm wavecrest replay kafka://kafka:9092/readings
#   docker compose run --rm wavecrest run kafka://kafka:9092/readings --out /data/out --config configs/flink.yaml
x-flink: &flink
  image: flink:1.20.3-java17
  depends_on:
    folders: {condition: service_completed_successfully}
  volumes: [data:/data]
  environment:
    FLINK_PROPERTIES: |
      jobmanager.rpc.address: jobmanager
      taskmanager.numberOfTaskSlots: 2
      taskmanager.memory.process.size: 4g

x-wavecrest: &wavecrest
  build: .
  image: wavecrest
  volumes: [data:/data]

services:
  kafka:
    image: apache/kafka:4.1.1
    ports: ["127.0.0.1:9092:29092"]
    healthcheck:
      test: /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:9092 --list
      interval: 5s
      retries: 30
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:9092,OUTSIDE://:29092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:9092,OUTSIDE://localhost:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1

  # Flink does not run as root, and a new volume belongs to root.
  folders:
    image: flink:1.20.3-java17
    entrypoint: [install, --directory, --owner=flink, /data/checkpoints, /data/savepoints]
    volumes: [data:/data]

  jobmanager:
    <<: *flink
    command: jobmanager
    ports: ["127.0.0.1:8081:8081"]

  taskmanager:
    <<: *flink
    command: taskmanager

  # A TaskManager and its workers reach each other at localhost.
  workers:
    <<: *wavecrest
    entrypoint: [python, -m, apache_beam.runners.worker.worker_pool_main, --service_port=50000]
    network_mode: service:taskmanager

  wavecrest:
    <<: *wavecrest
    entrypoint: [wavecrest]
    working_dir: /opt/wavecrest
    profiles: [command]
    depends_on:
      kafka: {condition: service_healthy}

volumes:
  data:
