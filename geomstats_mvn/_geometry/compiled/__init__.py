"""Numba twins of the modules of the same names one level up, which explain the mathematics.

Each has a Python function that allocates the results, and a kernel that fills them, eight problems
at a time. `_simd.lanes` and `_simd.memory` explain how to read a kernel.
"""
