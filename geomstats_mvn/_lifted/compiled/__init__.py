"""Numba twins of the modules of the same names one level up, which explain the method.

A twin reads like code for one problem, but each value holds eight, one in each lane: see
`_simd/lanes.py`. It allocates nothing, so its results and its scratch space are arguments.
"""
