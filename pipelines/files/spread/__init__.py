"""A file run on the user's runner, whose workers handle every reading."""

from pipelines.files.spread.work import SpreadWork

__all__ = ["SpreadWork"]
