"""A node's data folder: its identity, catalogue and chunk files."""
