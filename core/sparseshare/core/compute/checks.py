"""Freivalds' check with a secret: y is accepted as B x if r·y = (rᵀB)·x, and likewise with s for Bᵀ.

The prime is secret too. With a known one, a node could add a multiple of it to an entry and pass.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute.lines import Integers, Lines, Numbers
from sparseshare.core.compute.words import WordMatrix
from sparseshare.core.crypto.keys import Keys
from sparseshare.core.crypto.randomness import Keystream, derive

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

    def add(self, rows: Numbers, columns: Numbers, integers: NDArray[Any], passes: Any) -> None:
        """Take one piece of B into the sketches."""
        signed = (integers % np.uint64(self.prime) if integers.dtype == np.uint64 else integers).astype(
            np.int64
        )
        weights, sketches = (self.rows.weights, self.columns.weights), (self.rows.sketch, self.columns.sketch)
        passes.add_sketches(rows, columns, signed, weights, sketches, self.prime)

    def accepts(self, operand: WordMatrix, product: WordMatrix, transpose: bool) -> bool:
        inner, outer = (self.rows, self.columns) if transpose else (self.columns, self.rows)
        weighed = outer.lines.gather(product)
        # A lie must be caught in an empty line too, or a node could learn which lines are empty.
        if weighed is not product and np.count_nonzero(weighed) != np.count_nonzero(product):
            return False
        differences = exact_dot(outer.weights, weighed) - exact_dot(inner.sketch, inner.lines.gather(operand))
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


def exact_dot(weights: Integers, integers: WordMatrix) -> NDArray[np.object_]:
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
