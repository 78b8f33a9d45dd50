"""Sparse products modulo 2^64 and 2^128, compiled by numba. Import this only to multiply.

A matrix is CSR with its entries' low and high words apart. Vectors and products are flat.
"""

from typing import Any

import numpy as np

from sparseshare.core.compute.lanes import LANES
from sparseshare.core.util.jit import Array, compiled, high_word, line_step, prefetch

_ONE, _TWO = np.uint64(1), np.uint64(2)
_SOON, _LINE = np.uint64(32), np.uint64(LANES)
_AHEAD = np.uint64(256)
"""Words. Amid scattered reads, the processor does not fetch the matrix early enough by itself."""
_add_line = line_step(lambda builder, total, a, x: builder.add(total, builder.mul(a, x)), LANES)


@compiled
def add_narrow(
    indptr: Array, columns: Array, lows: Array, vector: Array, product: Array, transpose: bool
) -> None:
    """One vector of one word."""
    for row in range(np.uint64(len(indptr) - 1)):
        word = vector[row] if transpose else product[row]
        for at in range(np.uint64(indptr[row]), np.uint64(indptr[row + _ONE])):
            prefetch(columns, at + _AHEAD)
            prefetch(lows, at + _AHEAD)
            if transpose:
                product[columns[at]] += lows[at] * word
            else:
                word += lows[at] * vector[columns[at]]
        if not transpose:
            product[row] = word


@compiled
def add_lanes(
    indptr: Array, columns: Array, lows: Array, vectors: Array, products: Array, transpose: bool
) -> None:
    """One of `lanes.grouped`."""
    last = np.uint64(len(columns) - 1)
    for row in range(np.uint64(len(indptr) - 1)):
        own = _LINE * row
        for at in range(np.uint64(indptr[row]), np.uint64(indptr[row + _ONE])):
            prefetch(columns, at + _AHEAD)
            prefetch(lows, at + _AHEAD)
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
def add_wide(
    indptr: Array, columns: Array, lows: Array, highs: Array, vector: Array, product: Array, transpose: bool
) -> None:
    """One vector of two words."""
    for row in range(np.uint64(len(indptr) - 1)):
        own, by_row = _TWO * row, vector if transpose else product
        low, high = by_row[own], by_row[own + _ONE]
        for at in range(np.uint64(indptr[row]), np.uint64(indptr[row + _ONE])):
            ahead, j = at + _AHEAD // _TWO, _TWO * columns[at]
            prefetch(columns, ahead)
            prefetch(lows, ahead)
            prefetch(highs, ahead)
            if transpose:
                product[j], product[j + _ONE] = _multiply_add(
                    product[j], product[j + _ONE], lows[at], highs[at], low, high
                )
            else:
                low, high = _multiply_add(low, high, lows[at], highs[at], vector[j], vector[j + _ONE])
        if not transpose:
            product[own], product[own + _ONE] = low, high
