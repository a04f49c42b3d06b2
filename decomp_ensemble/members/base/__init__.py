"""The linear base: its features, its ridge regressions and its correction."""
