"""Helpers that know nothing of matrices."""
