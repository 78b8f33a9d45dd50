"""When compiled kernels are worth the time that it takes to load them."""

LARGE = 1 << 20


def is_large(entries: float) -> bool:
    """It depends on nothing else, so that every process takes the same way with the same rows."""
    return entries >= LARGE
