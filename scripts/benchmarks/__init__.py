"""The suites behind `benchmark.py`."""
