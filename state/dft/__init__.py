"""The Online DFT: a spectrum from few samples an octave (Hinneburg, Habich and Karnstedt)."""

from state.dft.model import OnlineDft

__all__ = ["OnlineDft"]
