"""Derivative rules, and their connection to the backends of geomstats."""
