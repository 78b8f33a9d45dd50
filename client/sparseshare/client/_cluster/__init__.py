"""Reaching nodes: channels, liveness, pace and certificates."""
