"""Prediction intervals and quantiles, from a model's out-of-sample errors."""
