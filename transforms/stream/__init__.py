"""The one driver of unbounded input, behind live jobs and `MineReadings`. `stations` has the picture."""
