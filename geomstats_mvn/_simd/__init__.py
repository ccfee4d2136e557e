"""A small library for Numba kernels that work on eight problems at once."""
