"""Elastic bursts: unusual aggregates over many window sizes at once (Zhu and Shasha, 2003)."""

from state.bursts.detector import BurstDetector, find_bursts
from state.bursts.plane import find_event_bursts, find_grid_bursts
from state.bursts.training import train_thresholds

__all__ = ["BurstDetector", "find_bursts", "find_event_bursts", "find_grid_bursts", "train_thresholds"]
