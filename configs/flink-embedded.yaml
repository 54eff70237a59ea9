# Flink inside Beam's job server, on this machine. It needs Java 17, and Beam downloads the job server's jar.
#   wavecrest run kafka://localhost:9092/readings --out out --config configs/flink-embedded.yaml
beam:
  runner: FlinkRunner
  flink_version: "1.20"
  flink_master: "[local]"
  environment_type: LOOPBACK
  parallelism: 2
  checkpointing_interval: 10000
  state_backend: filesystem
  state_backend_storage_path: file:///tmp/wavecrest-checkpoints
  finish_bundle_before_checkpointing: true
  max_bundle_time_mills: 250
  job_server_jvm_properties:
    - --add-opens=java.base/java.lang=ALL-UNNAMED
    - --add-opens=java.base/java.nio=ALL-UNNAMED
    - --add-opens=java.base/java.util=ALL-UNNAMED
