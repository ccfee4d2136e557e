"""The default solver. Its stages are compress, start, energy, step and search."""
