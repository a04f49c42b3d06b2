"""From windows to a forecast: the view, the members and their combiner, beside each site's linear base."""
