"""The mathematics, in plain NumPy on batches. Nothing here raises an error for bad input.

Begin with `layout`, which says how points and vectors are stored. `factor`, `frame` and
`reduction` move a problem to the origin N(0, I), where most other modules work.
`compiled` has Numba twins of the hot functions. The notation is that of docs/mathematics.md.
"""
