"""Rows and columns cut into secretly permuted pieces, so that nodes see a regular square of shares."""
