"""Sums of multiples in GF(2^8), compiled."""

from typing import Any

import numpy as np

from sparseshare.core.util.jit import Array, compiled

_TILE = 4096


@compiled
def _picked(value: Any, bit: Any, doubling: Any) -> Any:
    return doubling if np.uint8(value & bit) else np.uint8(0)


@compiled
def _add_multiple(doublings: Array, values: Array, total: Array) -> None:
    """A product is the sum of the weight's doublings that the value's bits pick. Unrolled, it vectorises."""
    d0, d1, d2, d3, d4, d5, d6, d7 = doublings
    for i in range(len(total)):
        value = values[i]
        low = _picked(value, 1, d0) ^ _picked(value, 2, d1) ^ _picked(value, 4, d2) ^ _picked(value, 8, d3)
        high = (
            _picked(value, 16, d4) ^ _picked(value, 32, d5) ^ _picked(value, 64, d6) ^ _picked(value, 128, d7)
        )
        total[i] ^= low ^ high


@compiled
def add_weighted(doublings: Array, values: Any, totals: Array) -> None:
    """totals[i] += weight[i, j] × values[j], where doublings[i, j, b] is that weight × 2^b."""
    for first in range(0, totals.shape[1], _TILE):
        for i in range(len(totals)):
            for j in range(len(values)):
                _add_multiple(doublings[i, j], values[j][first:], totals[i][first : first + _TILE])
