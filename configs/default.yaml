# The defaults of a file run, to copy and change. docs/settings.md explains each setting.
#   wavecrest run readings.csv --out out --config configs/default.yaml
false_alarm_rate: 1.0e-4
horizon: 24
forecaster: auto
emit: []
independent: false
expire_after: 16384
group_size: 128
slice_readings: 24000000
most_sensors: 1000000

# time_zone: Europe/Berlin
# step: 5m
# accept_after: 3d
# most_delay: 60d

# groups:
#   boiler: ["boiler.*", "flue_temperature"]

# rules:
#   - match: "*.humidity"
#     minimum: 0
#     maximum: 100
#   - match: "door.*"
#     reports: on_change
#     heartbeat: 1h
#   - match: "utility.*"
#     delay: 1d
#   - match: "*.latency"
#     direction: up
#     smallest_change: 20
#     muted: [{start: 2025-03-01T22:00:00, end: 2025-03-02T04:00:00}]
