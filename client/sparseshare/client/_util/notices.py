"""Warnings, attributed to the caller's line."""

import sys
import warnings

from sparseshare.core.errors import PrivacyWarning, SparseShareWarning
from sparseshare.core.matrix.sources import Source, looks_symmetric
from sparseshare.core.policy import Policy
from sparseshare.core.theory.laws import PadLaw


def warn(message: str, category: type[SparseShareWarning]) -> None:
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("sparseshare.", "contextlib")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def warn_of_leaks(policy: Policy, law: PadLaw | None, source: Source | None) -> None:
    """Given before anything is sent, so that a filter that raises them also prevents the leak."""
    if law is None or not law.pad_leakage + law.padded_leakage:
        return
    if (shown := max(law.p2, law.p3)) > 1 / law.field_size:
        warn(
            f"this policy puts {100 * shown:.3g}% of the non-zeros in the clear in a share: "
            "pad='masked' hides every value",
            PrivacyWarning,
        )
    if source and not policy.shuffle and looks_symmetric(source):
        warn(
            "the pattern looks symmetric, so a node can find the real entries by comparing (i, j) with "
            "(j, i): use shuffle=True (--shuffle)",
            PrivacyWarning,
        )
