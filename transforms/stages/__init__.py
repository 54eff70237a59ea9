"""The sensor stage and the cross-stream stage. `wiring` makes PTransforms of them; the rest needs no Beam."""
