"""Models that turn windows into forecasts."""
