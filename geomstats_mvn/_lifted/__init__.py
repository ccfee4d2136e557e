"""The default solver: the distance as the least energy of a lift, found by Newton's method.

Read `energy.py` for the function that is minimised, and then `solve.py`, which runs the rest:

- `compress.py` replaces a target in d variables by a small one in k.
- `minimise.py` descends from the areas of `start.py`, with the steps of `step.py` and under the
  rules of `trust_region.py`.
- `search.py` tries further starts where several geodesics may compete.

`goal.py` and `outcome.py` say what is asked and answered. `derivative.py` and `bound.py` put the
lift to other uses. `compiled/` holds the Numba twins.
"""
