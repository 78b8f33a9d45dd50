"""When compiled kernels are worth the time that it takes to load them."""

LARGE = 1 << 20
BREAK_EVEN = 1 << 25
"""On about so many entries, the kernels that code and decode save what it costs to load them."""
_TRIFLE = 1 << 12

_met = 0


def is_large(entries: float) -> bool:
    """It depends on nothing else, so that every process takes the same way with the same rows."""
    return entries >= LARGE


def pays_off(entries: int) -> bool:
    """For a step that gives the same bytes either way. It counts the work that this process has met."""
    global _met
    if entries >= _TRIFLE:
        _met += entries
    return has_paid_off()


def has_paid_off() -> bool:
    return _met >= BREAK_EVEN


def expect_much() -> None:
    pays_off(BREAK_EVEN)
