"""The models: NumPy and Numba, with no Beam and no I/O."""
