"""AWSOM: linear equations between wavelet coefficients (Papadimitriou, Brockwell and Faloutsos, 2003)."""

from state.awsom.model import Awsom
from state.awsom.watch import VarianceWatch

__all__ = ["Awsom", "VarianceWatch"]
