"""From a table to a fitted model and its stored form, and from that to forecasts. See `docs/architecture.md`."""
