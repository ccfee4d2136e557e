"""The default solver. `solve.py` runs its stages: compress, start, energy, step and search."""
