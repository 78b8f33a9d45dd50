"""`get`, whole or in blocks."""
