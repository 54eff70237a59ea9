# A live job in one process, with no JVM. docs/live.md explains each setting.
#   wavecrest run kafka://localhost:9092/readings --out out --config configs/live.yaml
kafka:
  group: wavecrest
  start: earliest
  # client:
  #   security.protocol: SASL_SSL
  #   sasl.mechanism: PLAIN
  #   sasl.username: wavecrest
  #   sasl.password: {env: KAFKA_PASSWORD}

live:
  allowed_lateness: 15s
  snapshot_every: 15m
  keep_snapshots: 3
  # keep_for: 90d # merge old files, and delete those older than this
  # public_url: https://example.com/wavecrest # of `wavecrest serve`, to which alerts then link

# notify:
#   - alertmanager: http://localhost:9093
#   - kafka: kafka://localhost:9092/alerts
#   - webhook: {env: WEBHOOK_URL}
