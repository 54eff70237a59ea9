# Prometheus's alert rules for a live job, on what `wavecrest serve` gives. docs/monitoring.md has the metrics.
# They watch the job. Alerts about sensors go straight to Alertmanager, by the setting `notify`.
groups:
  - name: wavecrest
    rules:
      - alert: WavecrestNotScraped
        expr: up{job="wavecrest"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "`wavecrest serve` does not answer at {{ $labels.instance }}, so nobody watches its job."

      - alert: WavecrestUnwell
        expr: wavecrest_healthy == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The job is stale or unwell. /healthz at {{ $labels.instance }} gives the reason."

      # Raise the limit if `live.allowed_lateness` is long. A replay of history fires this too.
      - alert: WavecrestLagging
        expr: wavecrest_lag_seconds > 600
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Readings are judged {{ $value | humanizeDuration }} after their time."

      - alert: WavecrestRejecting
        expr: rate(wavecrest_rejected_total[10m]) > 0.01 * rate(wavecrest_readings_read_total[10m])
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Over 1% of the input is late or unusable. rejected/ gives the reasons."

      - alert: WavecrestDroppingAlerts
        expr: increase(wavecrest_dropped_alerts_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Alerts for {{ $labels.receiver }} were given up, and are only in the files."

      # Keep the limit well above `live.snapshot_every`.
      - alert: WavecrestSnapshotOld
        expr: time() - wavecrest_snapshot_timestamp_seconds > 7200
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The newest snapshot is {{ $value | humanizeDuration }} old."
