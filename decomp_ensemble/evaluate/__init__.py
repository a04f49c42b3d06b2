"""Judging forecasts."""

from .comparison import percentage_better

__all__ = ["percentage_better"]
