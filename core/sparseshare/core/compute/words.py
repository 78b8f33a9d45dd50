"""Integers of one or two 64-bit words, in two's complement. The last axis has the words, the lowest first."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute.domain import Floats

WordMatrix = NDArray[np.uint64]
"""Of shape (length, vectors, words)."""

WORDS = {None: 1, "single": 1, "double": 2}
"""By a policy's precision. Format 1 has none."""


def add(left: WordMatrix, right: WordMatrix) -> WordMatrix:
    total = left + right
    if total.shape[-1] == 2:
        total[..., 1] += total[..., 0] < left[..., 0]
    return total


def subtract(left: WordMatrix, right: WordMatrix) -> WordMatrix:
    difference = left - right
    if difference.shape[-1] == 2:
        difference[..., 1] -= left[..., 0] < right[..., 0]
    return difference


def from_integers(integers: NDArray[Any], words: int) -> WordMatrix:
    low = integers.astype(np.uint64)
    if words == 1:
        return low[..., None]
    return np.stack([low, np.negative(integers < 0, dtype=np.uint64)], axis=-1)


def from_floats(floats: Floats, words: int) -> WordMatrix:
    """Rounded to even. The floats must fit."""
    rounded = np.rint(floats)
    if words == 1:
        return rounded.astype(np.int64).view(np.uint64)[..., None]
    # Both halves of a magnitude are exact in a float. Those of a negative number would not be.
    magnitude = np.abs(rounded)
    high = np.floor(magnitude * 2.0**-64)
    low = magnitude - high * 2.0**64
    return np.stack(_negated_where(rounded < 0, low.astype(np.uint64), high.astype(np.uint64)), axis=-1)


def to_floats(integers: WordMatrix) -> Floats:
    """To within three roundings."""
    top = integers[..., -1].view(np.int64)
    if integers.shape[-1] == 1:
        return top.astype(np.float64)
    low, high = _negated_where(top < 0, integers[..., 0], integers[..., 1])
    floats: Floats = np.copysign(high * 2.0**64 + low, top)
    return floats


def _negated_where(
    negative: NDArray[np.bool_], low: NDArray[np.uint64], high: NDArray[np.uint64]
) -> tuple[NDArray[np.uint64], NDArray[np.uint64]]:
    ones = np.negative(negative, dtype=np.uint64)
    return (low ^ ones) - ones, (high ^ ones) + (negative & (low == 0))
