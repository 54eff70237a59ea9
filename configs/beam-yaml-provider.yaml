# Makes `MineReadings` a transform of Beam YAML. See docs/library.md.
- type: python
  config: {}
  transforms:
    MineReadings: wavecrest.MineReadings
