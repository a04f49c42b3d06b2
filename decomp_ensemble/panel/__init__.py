"""From a table to a `Panel` of every column with its profiles and faults, and from that to `Windows`."""
