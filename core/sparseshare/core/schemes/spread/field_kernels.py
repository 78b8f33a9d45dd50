"""Compiled arithmetic modulo 2^61 - 1 (narrow) and 2^127 - 1 (wide). Import this only to multiply or repair.

Results are reduced only so far that they fit, and `canonical` finishes that.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sparseshare.core.compute.lanes import LANES
from sparseshare.core.schemes.spread.square import TILE_BITS
from sparseshare.core.util.jit import Array, compiled, high_word, line_step, prefetch

_WORD = ir.IntType(64)
_NARROW = np.uint64(2**61 - 1)
_HIGH = np.uint64(2**63 - 1)
_ZERO, _ONE, _TWO = map(np.uint64, range(3))
_SOON, _LINE = np.uint64(24), np.uint64(LANES)
_AHEAD, _TILE = np.uint64(128), np.uint64(1 << TILE_BITS)
_DOT_ROWS = 1 << 10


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
def _quick_step(total: Any, eightfold: Any, x: Any) -> Any:
    """For factors up to 2^61. With one of them times eight, the product's words split it at 2^61."""
    total += high_word(eightfold, x) + (eightfold * x >> np.uint64(3))
    return (total & _NARROW) + (total >> np.uint64(61))


@compiled
def sort_by_tile(columns: Array, values: Array, ends: Array, places: Array, sorted_values: Array) -> None:
    for row in range(len(columns)):
        for column in columns[row]:
            ends[column >> TILE_BITS] += 1
    start: Any = 0
    for tile in range(len(ends)):
        ends[tile], start = start, start + ends[tile]
    for row in range(len(columns)):
        for at in range(columns.shape[1]):
            tile = columns[row, at] >> TILE_BITS
            target = np.uint64(ends[tile])
            ends[tile] += 1
            places[target, 0], places[target, 1] = row, columns[row, at] & (1 << TILE_BITS) - 1
            sorted_values[target, 0], sorted_values[target, -1] = values[row, at, 0], values[row, at, -1]


@compiled
def add_narrow_tile(places: Array, values: Array, vector: Array, product: Array, transpose: bool) -> None:
    """All four are flat. It waits for memory, so it goes a cache line at a time and asks ahead for each."""
    inner, outer = (_ZERO, _ONE) if transpose else (_ONE, _ZERO)
    by_column = product if transpose else vector
    count = np.uint64(len(values))
    in_lines = (max(count, _SOON) - _SOON) // _LINE * _LINE
    for first in range(_ZERO, in_lines, _LINE):
        prefetch(values, first + _AHEAD)
        prefetch(by_column, first + _TILE)  # The next tile's part would otherwise be fetched at random.
        for step in range(LANES):
            at = first + np.uint64(step)
            prefetch(by_column, np.uint64(places[_TWO * (at + _SOON) + _ONE]))
            i, j = places[at + at + outer], places[at + at + inner]
            product[i] = _quick_step(product[i], values[at] << np.uint64(3), vector[j])
    for late in range(in_lines, count):
        i, j = places[late + late + outer], places[late + late + inner]
        product[i] = _quick_step(product[i], values[late] << np.uint64(3), vector[j])


def _narrow_lanes(builder: Any, total: Any, a: Any, x: Any) -> Any:
    """As `_quick_step`, by limbs of 31 bits: vector registers multiply no more than 32."""

    def each(number: int) -> Any:
        return total.type([number] * LANES)

    def split(words: Any, bits: int) -> tuple[Any, Any]:
        return builder.and_(words, each(2**bits - 1)), builder.lshr(words, each(bits))

    (a_low, a_high), (x_low, x_high) = (split(builder.and_(one, each(2**62 - 1)), 31) for one in (a, x))
    middle_low, middle_high = split(builder.add(builder.mul(a_low, x_high), builder.mul(a_high, x_low)), 30)
    doubled = builder.mul(builder.shl(a_high, each(1)), x_high)  # 2^62 is 2.
    for term in (builder.mul(a_low, x_low), builder.shl(middle_low, each(31)), middle_high, doubled):
        total = builder.add(total, term)
    return builder.add(*split(total, 61))


_narrow_line_step = line_step(_narrow_lanes, LANES)


@compiled
def add_narrow_lanes(places: Array, values: Array, vectors: Array, products: Array, transpose: bool) -> None:
    inner, outer = (_ZERO, _ONE) if transpose else (_ONE, _ZERO)
    last = np.uint64(len(values)) - _ONE
    for at in range(np.uint64(len(values))):
        soon = _TWO * min(at + _AHEAD, last)
        prefetch(products, _LINE * places[soon + outer])
        prefetch(vectors, _LINE * places[soon + inner])
        i, j = _LINE * places[at + at + outer], _LINE * places[at + at + inner]
        _narrow_line_step(products, i, values[at], vectors, j)


@compiled
def add_wide_tile(places: Array, values: Array, vector: Array, product: Array, transpose: bool) -> None:
    inner, outer = (_ZERO, _ONE) if transpose else (_ONE, _ZERO)
    by_column, last = product if transpose else vector, np.uint64(len(places)) - _ONE
    for at in range(_ZERO, np.uint64(len(values)), _TWO):
        prefetch(by_column, _TWO * places[min(at + _AHEAD + _ONE, last)])
        i, j = _TWO * places[at + outer], _TWO * places[at + inner]
        product[i], product[i + _ONE] = _wide_step(
            product[i], product[i + _ONE], values[at], values[at + _ONE], vector[j], vector[j + _ONE]
        )


@compiled
def add_scaled(total: Array, elements: Array, weight: Array) -> None:
    """total += weight × elements, in either field. Both are flat."""
    if len(weight) == 1:
        eightfold = weight[0] << np.uint64(3)
        for i in range(np.uint64(len(total))):
            total[i] = _quick_step(
                total[i], eightfold, (elements[i] & _NARROW) + (elements[i] >> np.uint64(61))
            )
    else:
        for i in range(_ZERO, np.uint64(len(total)), _TWO):
            total[i], total[i + _ONE] = _wide_step(
                total[i], total[i + _ONE], elements[i], elements[i + _ONE], weight[0], weight[1]
            )


@compiled
def canonical(flat: Array, words: int, signed: bool) -> None:
    """In place, to the residue below p, or if `signed` to the one nearest zero, in two's complement."""
    if words == 1:
        least_negative = _NARROW // _TWO + _ONE if signed else _NARROW
        for i in range(len(flat)):
            folded = (flat[i] & _NARROW) + (flat[i] >> np.uint64(61))
            flat[i] = folded - _NARROW if folded >= least_negative else folded
        return
    for i in range(0, len(flat), 2):
        low, high = _wide_step(flat[i], flat[i + 1], _ZERO, _ZERO, _ZERO, _ZERO)
        is_prime = high == _HIGH and low == ~_ZERO
        if is_prime or (signed and high >> np.uint64(62)):  # Subtracting 2^127 - 1 is adding 2^127 + 1.
            low, high = low + _ONE, high + ~_HIGH + np.uint64(low == ~_ZERO)
        flat[i], flat[i + 1] = low, high


@compiled
def narrow_sum(left: Array, right: Array, total: Array) -> None:
    for i in range(len(total)):
        total[i] = min(left[i] + right[i], left[i] + right[i] - _NARROW)


@compiled
def add_to_owners(totals: Array, owners: Array, integers: Array) -> None:
    """totals[owners] += integers, in two's complement of one word or two."""
    _, count, words = integers.shape
    sums, terms, last = totals.ravel(), integers.ravel(), np.uint64(len(owners) - 1)
    if count == words == 1:
        for piece in range(np.uint64(len(owners))):
            sums[owners[piece]] += terms[piece]
        return
    for piece in range(np.uint64(len(owners))):
        line = owners[piece]
        prefetch(sums, np.uint64(count * words) * np.uint64(owners[min(piece + _AHEAD, last)]))
        for k in range(count):
            totals[line, k, 0] += integers[piece, k, 0]
            if words == 2:
                totals[line, k, 1] += integers[piece, k, 1] + np.uint64(
                    totals[line, k, 0] < integers[piece, k, 0]
                )


@compiled
def add_residues(totals: Array, owners: Array, residues: Array, prime: int) -> None:
    for piece, line in enumerate(owners):
        total = totals[line] + residues[piece]
        totals[line] = total - prime if total >= prime else total


def exact_dot(weights: Array, integers: Array) -> Array:
    """As `checks.exact_dot`."""
    sums = _dot_words(weights.view(np.uint64), integers).astype(object)
    wrapped = (
        sums << 64 * (np.arange(integers.shape[-1] + 1)[:, None] + np.arange(3)).astype(object)
    ).swapaxes(0, 1)
    return np.asarray(wrapped[:-1].sum(axis=(0, 2)) - wrapped[-1].sum(axis=1))


@compiled
def _dot_words(weights: Array, integers: Array) -> Array:
    """For each vector, three-word sums: of weight × each word, and last of the negative ones' weights."""
    length, count, words = integers.shape
    sums, flat, stride = (
        np.zeros((count, words + 1, 3), np.uint64),
        integers.ravel(),
        np.uint64(count * words),
    )
    for first in range(0, length, _DOT_ROWS):
        own = range(np.uint64(first), np.uint64(min(first + _DOT_ROWS, length)))
        for k in range(count):
            for word in range(words):
                (low, middle, high), offset = sums[k, word], np.uint64(k * words + word)
                negative_low, negative_high = sums[k, words, 0], sums[k, words, 1]
                for i in own:
                    term, before = flat[i * stride + offset], middle
                    low, middle = _accumulate(low, middle, weights[i], term)
                    high += np.uint64(middle < before)
                    weight = weights[i] & _ZERO - (term >> np.uint64(63))
                    negative_low += weight
                    negative_high += np.uint64(negative_low < weight)
                sums[k, word, 0], sums[k, word, 1], sums[k, word, 2] = low, middle, high
            sums[k, words, 0], sums[k, words, 1] = negative_low, negative_high  # The last word has the sign.
    return sums
