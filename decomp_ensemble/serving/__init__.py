"""A fitted model in service: a live feed, the next forecast, and updates."""
