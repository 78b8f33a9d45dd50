"""Delimited text, dense or as triplets."""
