# A live job on a Flink cluster with a worker pool beside each TaskManager, as in compose.yaml.
#   wavecrest run kafka://kafka:9092/readings --out /data/out --config configs/flink.yaml
beam:
  runner: FlinkRunner
  flink_version: "1.20"
  flink_master: jobmanager:8081
  environment_type: EXTERNAL # saved state is tied to this kind: keep it when restoring a savepoint
  environment_config: localhost:50000
  parallelism: 2
  max_parallelism: 128 # a savepoint can be restored at any parallelism up to this, which must not change
  # This flag switches chaining OFF. With it on, a savepoint cannot move to or from a parallelism of 1.
  operator_chaining: true
  checkpointing_interval: 60000
  state_backend: filesystem # rocksdb, once the state outgrows the TaskManagers' heaps
  state_backend_storage_path: file:///data/checkpoints # shared by the whole cluster
  # The newest checkpoint outlives the JobManager and the job. docs/operating.md says how to go on from it.
  externalized_checkpoints_enabled: true
  retain_externalized_checkpoints_on_cancellation: true
  finish_bundle_before_checkpointing: true
  max_bundle_time_mills: 250 # an alert waits up to this long in each step
  number_of_execution_retries: 1000000
  execution_retry_delay: 2000
