"""A census of the derivatives: each must be right to its stated accuracy, or warn.

`families.py` draws the pairs, `exact.py` differentiates them in high precision, and `trials.py`
compares the package with that. `python -m benchmarks.derivatives` prints the outcome.
"""
