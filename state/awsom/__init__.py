"""AWSOM: linear equations between wavelet coefficients (Papadimitriou, Brockwell and Faloutsos, 2003)."""

from state.awsom.model import Awsom

__all__ = ["Awsom"]
