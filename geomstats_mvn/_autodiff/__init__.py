"""Derivatives under the autograd and PyTorch backends of geomstats.

All the numerics run in NumPy, out of the backend's sight. `backends.py` converts the arrays,
`rules.py` has the derivatives, `tape.py` tells the backend of one, and `traced.py` joins each
differentiable operation to its rule.
"""
