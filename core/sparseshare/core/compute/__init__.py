"""Numbers as the integers that nodes multiply."""
