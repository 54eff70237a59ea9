"""Where results go. `files` needs no Beam; `wiring` makes a PTransform of it."""
