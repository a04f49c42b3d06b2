"""What a `Forecaster` does: fit, predict, update and backtest, and its stored form."""
