"""Easy pairs of diagonal Gaussians, from their parameters to their distances and gradients.

This shortcut computes what `_lifted/solve.py` does; see "Compression" and "Derivatives" in
docs/mathematics.md. It differs in never storing the d × k basis K. Lanczos runs once, without
reorthogonalisation, and keeps only the coefficients of its recurrence. Those give k and the small
target. They also give row i of K again when the result is expanded, since that row depends on
variable i alone.

`solve.py` runs the stages, which are in `compress.py` and `expand.py`. The caller takes by the
general route the pairs that are declined. Those are the ones where

- the log deviations have too wide a range, or the mean overflows;
- several geodesics may compete;
- the gradient in the end's deviations is wanted, and would lose digits;
- no k up to the largest meets the tolerance; or
- the minimisation fails, or estimates too large an error.
"""
