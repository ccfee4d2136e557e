"""The choice between the NumPy functions and their compiled twins."""
