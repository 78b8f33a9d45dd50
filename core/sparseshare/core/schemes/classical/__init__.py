"""Ramp sharing of a stream of bytes: the dense matrix, or its compressed records."""
