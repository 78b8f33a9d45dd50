"""Warnings, attributed to the caller's line."""

import sys
import warnings

from sparseshare.core.errors import SparseShareWarning


def warn(message: str, category: type[SparseShareWarning]) -> None:
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("sparseshare.", "contextlib")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
