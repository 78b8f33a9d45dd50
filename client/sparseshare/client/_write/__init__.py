"""`put`, for each kind of input."""
