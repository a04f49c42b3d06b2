"""A fitted model's forecasts from every origin of a table, with or without refits."""
