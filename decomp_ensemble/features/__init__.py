"""From a table to model inputs: profiles, windows, the checks on faulty values, and the network's named blocks."""
