"""A job's settings: typed, and checked before it starts. docs/settings.md describes each."""

from pipelines.settings.job import Settings, load_settings

__all__ = ["Settings", "load_settings"]
