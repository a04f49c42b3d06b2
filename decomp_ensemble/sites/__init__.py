"""What every site has, whatever its ensemble: its examples, linear base, baselines, bounds and groups."""
