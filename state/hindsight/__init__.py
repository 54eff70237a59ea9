"""Fills in hindsight: each gap estimated from both of its sides, and from the sensor's peers."""

from state.hindsight.gaps import Series, revise

__all__ = ["Series", "revise"]
