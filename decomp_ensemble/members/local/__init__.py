"""`training: joint` and `apart`: local models, in which each site has its own members and combiner."""
