"""Readings from files and messages, and the output schemas. No Beam."""
