"""Measurements of speed, scale and accuracy. Run them with `make bench`."""
