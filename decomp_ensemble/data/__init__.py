"""From files to a regular table, and from that to windows."""
