"""From a table to a fitted model, and from that to forecasts. `docs/architecture.md` follows both paths."""
