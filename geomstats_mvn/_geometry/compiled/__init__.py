"""Numba twins of the modules of the same names one level up."""
