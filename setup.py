"""What Beam's --setup_file ships to workers. The metadata is in pyproject.toml."""

from setuptools import setup

setup()
