"""Signal control at a four-arm junction, driven by forecasts and simulated in SUMO."""
