"""Beam transforms, thin over the models in `state`."""
