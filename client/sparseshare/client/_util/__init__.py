"""Text, warnings and the log."""
