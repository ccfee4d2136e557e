"""The mathematics, in plain NumPy on batches. Nothing here checks its input."""
