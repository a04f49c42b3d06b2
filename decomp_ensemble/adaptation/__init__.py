"""Following change: lasting shifts of a site's level, and corrections from the errors that are already known."""
