"""`status`, `verify` and `repair`."""
