"""Compiled arithmetic modulo 2^61 - 1 (narrow) and 2^127 - 1 (wide). Import this only to multiply or repair.

A matrix has equally many positions in each row: `columns` and `values` are arrays of rows. Results are
reduced only so far that they fit, and `canonical` finishes that.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sparseshare.core.compute.jit import Array, compiled

_WORD = ir.IntType(64)
_NARROW = np.uint64(2**61 - 1)
_HIGH = np.uint64(2**63 - 1)
_ZERO, _ONE = np.uint64(0), np.uint64(1)
_UNREDUCED_TERMS = 32  # So many products of narrow elements sum to less than 2^128.


def _joined(builder: Any, words: Any, kind: Any) -> Any:
    low, high = (builder.zext(word, kind) for word in words)
    return builder.or_(low, builder.shl(high, kind(64)))


def _halves(context: Any, builder: Any, signature: Any, number: Any) -> Any:
    halves = [builder.trunc(half, _WORD) for half in (number, builder.lshr(number, number.type(64)))]
    return context.make_tuple(builder, signature.return_type, halves)


def _folded(builder: Any, number: Any, bits: int) -> Any:
    """2^bits is 1, so the upper part is added to the lower. Twice is enough for a product."""
    for _ in range(2):
        number = builder.add(
            builder.and_(number, number.type(2**bits - 1)), builder.lshr(number, number.type(bits))
        )
    return number


def _typed_accumulate(context: Any, low: Any, high: Any, a: Any, x: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, words: Any) -> Any:
        kind = ir.IntType(128)
        product = builder.mul(builder.zext(words[2], kind), builder.zext(words[3], kind))
        return _halves(context, builder, signature, builder.add(_joined(builder, words[:2], kind), product))

    return types.UniTuple(types.uint64, 2)(*[types.uint64] * 4), generate


def _typed_wide_step(
    context: Any, low: Any, high: Any, a_low: Any, a_high: Any, x_low: Any, x_high: Any
) -> Any:
    def generate(context: Any, builder: Any, signature: Any, words: Any) -> Any:
        total, a, x = (_joined(builder, words[at : at + 2], ir.IntType(256)) for at in (0, 2, 4))
        return _halves(
            context, builder, signature, _folded(builder, builder.add(total, builder.mul(a, x)), 127)
        )

    return types.UniTuple(types.uint64, 2)(*[types.uint64] * 6), generate


_accumulate: Any = intrinsic(_typed_accumulate)
"""A sum of two words, plus a × x, not reduced."""
_wide_step: Any = intrinsic(_typed_wide_step)
"""A wide element plus a × x."""


@compiled
def _narrowed(low: Any, high: Any) -> Any:
    """Below 2^62 + 2^7, as 2^61 is 1."""
    middle = (high << np.uint64(3) | low >> np.uint64(61)) & _NARROW
    return (low & _NARROW) + middle + (high >> np.uint64(58))


@compiled
def _narrow_step(total: Any, a: Any, x: Any) -> Any:
    low, high = _accumulate(total, _ZERO, a, x)
    return _narrowed(low, high)


@compiled
def narrow_product(columns: Array, values: Array, vector: Array, product: Array) -> None:
    rows, width = columns.shape
    for row in range(rows):
        total = _ZERO
        for first in range(0, width, _UNREDUCED_TERMS):
            low, high = total, _ZERO
            for at in range(np.uint64(first), np.uint64(min(first + _UNREDUCED_TERMS, width))):
                low, high = _accumulate(low, high, values[row, at], vector[columns[row, at]])
            total = _narrowed(low, high)
        product[row] = total


@compiled
def add_narrow_transposed(columns: Array, values: Array, vector: Array, product: Array) -> None:
    rows, width = columns.shape
    for row in range(rows):
        x = vector[row]
        for at in range(width):
            j = columns[row, at]
            product[j] = _narrow_step(product[j], values[row, at], x)


@compiled
def wide_product(columns: Array, values: Array, vector: Array, product: Array) -> None:
    rows, width = columns.shape
    for row in range(rows):
        low, high = _ZERO, _ZERO
        for at in range(width):
            j = columns[row, at]
            low, high = _wide_step(
                low, high, values[row, at, 0], values[row, at, 1], vector[j, 0], vector[j, 1]
            )
        product[row, 0], product[row, 1] = low, high


@compiled
def add_wide_transposed(columns: Array, values: Array, vector: Array, product: Array) -> None:
    rows, width = columns.shape
    for row in range(rows):
        x_low, x_high = vector[row, 0], vector[row, 1]
        for at in range(width):
            j = columns[row, at]
            product[j, 0], product[j, 1] = _wide_step(
                product[j, 0], product[j, 1], values[row, at, 0], values[row, at, 1], x_low, x_high
            )


@compiled
def add_scaled(total: Array, elements: Array, weight: Array) -> None:
    """total += weight × elements, in either field. Both have the shape (count, words)."""
    if len(weight) == 1:
        for i in range(len(total)):
            total[i, 0] = _narrow_step(total[i, 0], elements[i, 0], weight[0])
    else:
        for i in range(len(total)):
            total[i, 0], total[i, 1] = _wide_step(
                total[i, 0], total[i, 1], elements[i, 0], elements[i, 1], weight[0], weight[1]
            )


@compiled
def canonical(elements: Array, signed: bool) -> None:
    """In place, to the residue below p, or if `signed` to the one nearest zero, in two's complement."""
    if elements.shape[1] == 1:
        least_negative = _NARROW // np.uint64(2) + _ONE if signed else _NARROW
        for i in range(len(elements)):
            folded = (elements[i, 0] & _NARROW) + (elements[i, 0] >> np.uint64(61))
            elements[i, 0] = folded - _NARROW if folded >= least_negative else folded
    else:
        for i in range(len(elements)):
            low, high = _wide_step(elements[i, 0], elements[i, 1], _ZERO, _ZERO, _ZERO, _ZERO)
            is_prime = high == _HIGH and low == ~_ZERO
            if is_prime or (signed and high >> np.uint64(62)):  # Subtracting 2^127 - 1 is adding 2^127 + 1.
                low, high = low + _ONE, high + ~_HIGH + np.uint64(low == ~_ZERO)
            elements[i, 0], elements[i, 1] = low, high


@compiled
def add_to_owners(totals: Array, owners: Array, integers: Array) -> None:
    """totals[owners] += integers, in two's complement of one word or two."""
    for piece in range(len(owners)):
        line = owners[piece]
        for k in range(integers.shape[1]):
            totals[line, k, 0] += integers[piece, k, 0]
            if integers.shape[2] == 2:
                carry = np.uint64(totals[line, k, 0] < integers[piece, k, 0])
                totals[line, k, 1] += integers[piece, k, 1] + carry
