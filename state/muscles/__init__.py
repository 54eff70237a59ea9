"""MUSCLES: each stream as a linear function of the others' present and everyone's past (Yi et al., 2000)."""

from state.muscles.fastmap import stream_map
from state.muscles.model import Muscles, backcast

__all__ = ["Muscles", "backcast", "stream_map"]
