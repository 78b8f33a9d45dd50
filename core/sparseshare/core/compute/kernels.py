"""Sparse products modulo 2^128, and by blocks modulo 2^64, compiled by numba. Import this only to multiply.

A matrix is CSR with its entries' low and high words apart. Vectors are as in `words`.
"""

from typing import Any

import numpy as np

from sparseshare.core.compute.lanes import LANES
from sparseshare.core.util.jit import Array, compiled, high_word, line_step, prefetch

_SOON, _LINE = np.uint64(32), np.uint64(LANES)
_add_line = line_step(lambda builder, total, a, x: builder.add(total, builder.mul(a, x)), LANES)


@compiled
def add_lanes(
    indptr: Array, columns: Array, lows: Array, vectors: Array, products: Array, transpose: bool
) -> None:
    """One of `lanes.grouped`, flat."""
    last = np.uint64(len(columns) - 1)
    for row in range(np.uint64(len(indptr) - 1)):
        own = _LINE * row
        for at in range(np.uint64(indptr[row]), np.uint64(indptr[row + np.uint64(1)])):
            crossing, soon = _LINE * columns[at], _LINE * columns[min(at + _SOON, last)]
            if transpose:
                prefetch(products, soon)
                _add_line(products, crossing, lows[at], vectors, own)
            else:
                prefetch(vectors, soon)
                _add_line(products, own, lows[at], vectors, crossing)


@compiled
def _multiply_add(low: Any, high: Any, a_low: Any, a_high: Any, x_low: Any, x_high: Any) -> tuple[Any, Any]:
    total = low + a_low * x_low
    carry = np.uint64(total < low)
    return total, high + carry + high_word(a_low, x_low) + a_low * x_high + a_high * x_low


@compiled
def add_product(
    indptr: Array, columns: Array, lows: Array, highs: Array, vectors: Array, product: Array
) -> None:
    for row in range(len(indptr) - 1):
        for k in range(vectors.shape[1]):
            low, high = product[row, k, 0], product[row, k, 1]
            for at in range(indptr[row], indptr[row + 1]):
                j = columns[at]
                low, high = _multiply_add(low, high, lows[at], highs[at], vectors[j, k, 0], vectors[j, k, 1])
            product[row, k, 0], product[row, k, 1] = low, high


@compiled
def add_transposed_product(
    indptr: Array, columns: Array, lows: Array, highs: Array, vectors: Array, product: Array
) -> None:
    for row in range(len(indptr) - 1):
        for k in range(vectors.shape[1]):
            x_low, x_high = vectors[row, k, 0], vectors[row, k, 1]
            for at in range(indptr[row], indptr[row + 1]):
                j = columns[at]
                product[j, k, 0], product[j, k, 1] = _multiply_add(
                    product[j, k, 0], product[j, k, 1], lows[at], highs[at], x_low, x_high
                )
