# A new plan every night, from the snapshots of a live job that was started with --plan /data/plans.
# The image is built from the Dockerfile. The volume is the one that the live job's workers mount.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: wavecrest-reorganize
spec:
  schedule: "17 3 * * *"
  concurrencyPolicy: Forbid # two batches must not share a folder of plans
  startingDeadlineSeconds: 3600
  jobTemplate:
    spec:
      backoffLimit: 2
      activeDeadlineSeconds: 3600
      template:
        spec:
          restartPolicy: Never
          containers:
            - name: reorganize
              image: wavecrest:latest
              command: [wavecrest, reorganize, /data/out, --out, /data/plans, --config, /etc/wavecrest/live.yaml, --json]
              resources: # for 100,000 sensors
                requests: {cpu: "2", memory: 4Gi}
                limits: {memory: 4Gi}
              volumeMounts:
                - {name: data, mountPath: /data}
                - {name: settings, mountPath: /etc/wavecrest, readOnly: true}
          volumes:
            - name: data
              persistentVolumeClaim: {claimName: wavecrest-data}
            - name: settings
              configMap: {name: wavecrest-settings}
