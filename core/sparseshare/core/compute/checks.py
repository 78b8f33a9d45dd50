"""Freivalds' check with a secret: y is accepted as B x if r·y = (rᵀB)·x, and likewise with s for Bᵀ.

The prime is secret too. With a known one, a node could add a multiple of it to an entry and pass.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute.lines import Integers, Lines
from sparseshare.core.compute.words import WordMatrix
from sparseshare.core.crypto.keys import Keys
from sparseshare.core.crypto.randomness import Keystream, derive

_LIMB = 21
"""Three products of two limbs, summed over a piece of at most 2^19 entries, fit in an int64."""
_DOT_ROWS = 1 << 13  # Sums of so many products of 16-bit limbs are exact in floats, and stay in the cache.
_WITNESSES = (2, 3, 5, 7, 11, 13, 17, 19, 23)
"""With these, the Miller-Rabin test is never wrong below 2^61."""


@dataclass(frozen=True, eq=False)
class Side:
    """What the checks keep for the rows, or for the columns."""

    lines: Lines
    weights: Integers
    """r or s."""
    sketch: Integers
    """B s or rᵀB, modulo the prime."""

    @classmethod
    def of(cls, lines: Lines, keys: Keys, axis: str, sketch: Integers | None = None) -> "Side":
        weights = Keystream(derive(keys.key, f"check {axis}")).words(len(lines), "<u8") >> np.uint64(1)
        return cls(
            lines, weights.view(np.int64), np.zeros(len(lines), np.int64) if sketch is None else sketch
        )


@dataclass(frozen=True, eq=False)
class Checks:
    prime: int
    rows: Side
    columns: Side

    def add(self, rows: Integers, columns: Integers, integers: NDArray[Any]) -> None:
        """Take one piece of B into the sketches."""
        limbs = _limbs(integers)
        _add_to(self.rows.sketch, rows, limbs, self.columns.weights.take(columns), self.prime)
        _add_to(self.columns.sketch, columns, limbs, self.rows.weights.take(rows), self.prime)

    def accepts(self, operand: WordMatrix, product: WordMatrix, transpose: bool) -> bool:
        inner, outer = (self.rows, self.columns) if transpose else (self.columns, self.rows)
        weighed = outer.lines.gather(product)
        # A lie must be caught in an empty line too, or a node could learn which lines are empty.
        if weighed is not product and np.count_nonzero(weighed) != np.count_nonzero(product):
            return False
        differences = _dot(outer.weights, weighed) - _dot(inner.sketch, inner.lines.gather(operand))
        return not (differences % self.prime).any()


def draw_prime(stream: Keystream) -> int:
    """Uniform among the primes of 61 bits, of which there are 2^54. At most two divide any error."""
    while True:
        candidate = int(stream.words(1, "<u8")[0]) >> 4 | 1 << 60 | 1
        if all(_passes(candidate, witness) for witness in _WITNESSES):
            return candidate


def _passes(odd: int, witness: int) -> bool:
    twos = ((odd - 1) & (1 - odd)).bit_length() - 1
    powers = [pow(witness, (odd - 1) >> shift, odd) for shift in range(twos, 0, -1)]
    return powers[0] == 1 or odd - 1 in powers


def _limbs(integers: NDArray[Any]) -> list[Integers]:
    """The highest first, which alone has a sign."""
    wide = integers if integers.dtype == np.uint64 else integers.astype(np.int64, copy=False)
    limbs = []
    while max(int(wide.max()), -int(wide.min())) >= 1 << _LIMB:
        limbs.append(wide & (1 << _LIMB) - 1)
        wide = wide >> _LIMB
    return [limb.view(np.int64) for limb in (wide, *reversed(limbs))]


def _add_to(sketch: Integers, lines: Integers, limbs: list[Integers], weights: Integers, prime: int) -> None:
    """Add the sum of integer × weight along each line, by long multiplication and Horner's rule."""
    low, high = int(lines.min()), int(lines.max())
    touched: Any
    if high - low < 4 * len(lines):
        touched, numbers, count = slice(low, high + 1), lines - low, high + 1 - low
    else:
        touched, numbers = np.unique(lines, return_inverse=True)
        count = len(touched)
    weight_limbs, total = _limbs(weights), np.zeros(count, np.int64)
    for place in range(len(limbs) + len(weight_limbs) - 1):
        pairs = (
            limb * weight_limbs[place - i]
            for i, limb in enumerate(limbs)
            if 0 <= place - i < len(weight_limbs)
        )
        sums = np.zeros(count, np.int64)
        np.add.at(sums, numbers, reduce(np.add, pairs))
        total = (_shifted(total, prime) + sums % prime) % prime
    sketch[touched] = (sketch[touched] + total) % prime


def _shifted(residues: Integers, prime: int) -> Integers:
    """Times 2^21, give or take a prime. Floats give the quotient to within one, and the overflows cancel."""
    quotients = (residues * (2.0**_LIMB / prime)).astype(np.int64)
    return (residues << _LIMB) - quotients * prime


def _dot(weights: Integers, integers: WordMatrix) -> NDArray[np.object_]:
    """The exact dot product with each vector, as Python integers."""
    length, vectors, words = integers.shape
    left, right = weights.view("<u2").reshape(length, 4), np.ascontiguousarray(integers).view("<u2")
    sums = np.zeros((4, vectors * 4 * words), np.int64)
    for first in range(0, length, _DOT_ROWS):
        block = right[first : first + _DOT_ROWS]
        limbs = block.astype(np.float64)
        limbs[..., -1] = block[..., -1].view("<i2")
        sums += (left[first : first + _DOT_ROWS].T.astype(np.float64) @ limbs.reshape(len(block), -1)).astype(
            np.int64
        )
    shifts = 16 * (np.arange(4)[:, None, None] + np.arange(4 * words))
    exact: NDArray[np.object_] = (sums.reshape(4, vectors, -1).astype(object) << shifts.astype(object)).sum(
        axis=(0, 2)
    )
    return exact
