"""A small library for Numba kernels that work on eight problems at once.

Read `lanes` first, and then `memory`, which shows a whole kernel. `linalg`, `jacobi`, `bidiagonal`
and `elementary` are the numerical routines. `extension` and `jit` connect them to Numba.
"""
