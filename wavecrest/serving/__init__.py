"""An output folder over HTTP: its report, its metrics and its health. Nothing here writes."""
