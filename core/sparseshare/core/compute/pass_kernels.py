"""`passes`, compiled: each takes the entries once. Import this only for a large matrix."""

import math
from typing import Any

import numpy as np

from sparseshare.core.util.jit import Array, compiled, high_word

Pair = tuple[Array, Array]
_FRACTION_BITS, _BIAS = 52, 1023


@compiled
def _exponent(value: Any) -> Any:
    """As frexp gives it."""
    biased = np.float64(value).view(np.int64) >> _FRACTION_BITS & 2 * _BIAS + 1
    return biased - (_BIAS - 1) if biased else math.frexp(value)[1]


@compiled
def _shifted(value: Any, shift: Any) -> Any:
    """As ldexp gives it."""
    if -_BIAS < shift <= _BIAS:
        return value * np.int64(shift + _BIAS << _FRACTION_BITS).view(np.float64)
    return math.ldexp(value, shift)


@compiled
def raise_exponents(rows: Array, columns: Array, values: Array, scaled_by: Pair, maxima: Pair) -> None:
    for at, value in enumerate(values):
        row, column, size = rows[at], columns[at], _exponent(value)
        maxima[0][row] = max(maxima[0][row], size - scaled_by[1][column])
        maxima[1][column] = max(maxima[1][column], size - scaled_by[0][row])


@compiled
def add_sums(rows: Array, columns: Array, values: Array, exponents: Pair, sums: Pair) -> float:
    total, (by_row, by_column) = 0.0, sums
    for at, value in enumerate(values):
        row, column = rows[at], columns[at]
        size = abs(_shifted(value, -exponents[0][row] - exponents[1][column]))
        total += size * size
        by_row[row, 0] += size
        by_row[row, 1] += value * value
        by_row[row, 2] += 1
        by_column[column, 0] += size
        by_column[column, 1] += value * value
        by_column[column, 2] += 1
    return total


@compiled
def rounded(
    rows: Array, columns: Array, values: Array, exponents: Pair, bits: int, least: float
) -> tuple[Array, int, int]:
    integers, imprecise, vanished = np.empty(len(values), np.int64), 0, 0
    for at, value in enumerate(values):
        exact = _shifted(value, bits - exponents[0][rows[at]] - exponents[1][columns[at]])
        integers[at] = nearest = np.rint(exact)
        if nearest == 0 and value != 0:
            imprecise, vanished = imprecise + 1, vanished + 1
        elif abs(nearest - exact) * least > abs(exact):
            imprecise += 1
    return integers, imprecise, vanished


def add_sketches(
    rows: Array, columns: Array, integers: Array, weights: Pair, sketches: Pair, prime: int
) -> None:
    modulus = (np.uint64(prime), np.uint64(pow(prime, -1, 2**64)))
    by_row, by_column = (
        (own.view(np.uint64), other.view(np.uint64))
        for own, other in zip(sketches, weights[::-1], strict=True)
    )
    _add_sketches(rows, columns, integers, by_row, by_column, modulus, np.uint64(2**128 % prime))


@compiled
def _montgomery(left: Any, right: Any, modulus: Any) -> Any:
    """left × right / 2^64 modulo the prime, which must exceed one of the two."""
    prime, inverse = modulus
    difference = high_word(left, right) - high_word(left * right * inverse, prime)
    return min(difference, difference + prime)  # Below zero, it has wrapped around.


@compiled
def _add_sketches(
    rows: Array,
    columns: Array,
    integers: Array,
    by_row: Pair,
    by_column: Pair,
    modulus: Any,
    word_squared: Any,
) -> None:
    prime = modulus[0]
    for at, integer in enumerate(integers):
        factor = word_squared if integer >= 0 else prime - word_squared
        raised = _montgomery(np.uint64(abs(integer)), factor, modulus)
        row, column = rows[at], columns[at]
        total = by_row[0][row] + _montgomery(raised, by_row[1][column], modulus)
        by_row[0][row] = min(total, total - prime)
        total = by_column[0][column] + _montgomery(raised, by_column[1][row], modulus)
        by_column[0][column] = min(total, total - prime)
