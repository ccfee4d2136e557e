"""Whole calls on NumPy arrays: check, reduce to the origin, solve, and go back."""
