"""Harwell-Boeing and Rutherford-Boeing files.

`scipy.io.hb_read` is not used: it refuses symmetric, rectangular, complex and pattern matrices, right-hand
sides, and numbers that touch or have a D for their exponent.
"""
