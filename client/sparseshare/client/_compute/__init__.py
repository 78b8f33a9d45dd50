"""Products on the nodes."""
