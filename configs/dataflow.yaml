# A live job on Dataflow. Put in your own project and bucket, and run it from a checkout of Wavecrest.
#   wavecrest run kafka://BROKER:9092/readings --out gs://my-bucket/wavecrest --config configs/dataflow.yaml
beam:
  runner: DataflowRunner
  project: my-project
  region: europe-west1
  temp_location: gs://my-bucket/temp
  job_name: wavecrest # --update replaces the job of this name, and keeps its state
  setup_file: ./setup.py # or sdk_container_image, built from the Dockerfile, which starts workers sooner
  max_num_workers: 4

kafka:
  readers: 4 # up to the number of partitions
  # check_at_launch: false   # if only the workers can reach the broker
