"""Runnable examples, and the data that they, the benchmarks and the tests share."""
