"""Making a segment ready for products: its scales, its checks, and the digits that it loses."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sparseshare.core.compute import words
from sparseshare.core.compute.checks import Checks, Side, draw_prime
from sparseshare.core.compute.domain import MAX_AXIS
from sparseshare.core.compute.lines import Triplets, lines_of
from sparseshare.core.compute.scales import Scales, measure
from sparseshare.core.compute.tables import encode_table
from sparseshare.core.compute.words import WORDS
from sparseshare.core.crypto.keys import Keys
from sparseshare.core.crypto.randomness import Keystream
from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.planes import from_planes
from sparseshare.core.matrix.sources import Source

_KEPT_DIGITS = {"single": 3, "double": 8}
"""A non-zero that keeps fewer counts as having lost digits."""


@dataclass(frozen=True)
class Loss:
    """Counts of non-zeros."""

    imprecise: int = 0
    vanished: int = 0

    def __add__(self, other: "Loss") -> "Loss":
        return Loss(self.imprecise + other.imprecise, self.vanished + other.vanished)

    def warning(self, precision: str, nonzeros: int) -> str | None:
        # Any values that cross zero have a few so near it. In double precision they would be far too few.
        by_chance = 2 + nonzeros // 10_000 if precision == "single" else 0
        if self.imprecise <= by_chance and not self.vanished:
            return None
        cure = "precision='double' keeps more" if precision == "single" else "error_bound allows for them"
        return (
            f"in products, {self.imprecise:,} of {nonzeros:,} non-zeros keep fewer than "
            f"{_KEPT_DIGITS[precision]} digits, and {self.vanished:,} of them none, as they are so much "
            f"smaller than others in their row and column: {cure}. `get` returns every bit"
        )


def segment_nonzeros(columns: int) -> int:
    """So many that the vector, which is sent for each segment, is small beside them, yet few to hold."""
    return min(max(8 * columns, 1 << 22), 1 << 25)


def segment_rows(density: float, columns: int) -> int:
    row_nonzeros = density * columns
    return max(1, int(min(segment_nonzeros(columns) / row_nonzeros, MAX_AXIS))) if row_nonzeros else MAX_AXIS


def room_for(precision: str | None) -> int:
    """Sums must stay below two to this power."""
    return 64 * WORDS[precision] - 1


class Prepared:
    def __init__(self, source: Source, precision: str, keys: Keys, stream: Keystream) -> None:
        self._source, self._words = source, WORDS[precision]
        self._rows, self._columns = lines_of(source)
        self._scales = measure(self._entries, self._rows, self._columns, source.dtype, room_for(precision))
        checks = Checks(
            draw_prime(stream), Side.of(self._rows, keys, "rows"), Side.of(self._columns, keys, "columns")
        )
        self.loss = Loss()
        for part in self._entries():
            checks.add(part.rows, part.columns, self._scales.integers(part))
            self.loss += loss_in(part, self._scales, precision)
        self.table = encode_table(self._scales, checks, source.nonzeros)

    def with_words(self, piece: Entries, first_row: int) -> Entries:
        """Entries as they are stored: an integer widened, or a float's bits and then its fixed point."""
        integers = self._scales.integers(self._triplets(piece.moved(first_row * self._source.columns)))
        planes = tuple(words.from_integers(integers, self._words).T)
        return replace(piece, planes=planes if self._scales.is_exact else (*piece.planes, *planes))

    def _entries(self) -> Iterator[Triplets]:
        return map(self._triplets, filter(len, self._source.pieces()))

    def _triplets(self, piece: Entries) -> Triplets:
        rows, columns = piece.coordinates(self._source.columns)
        return Triplets(
            self._rows.numbers(rows),
            self._columns.numbers(columns),
            from_planes(piece.planes, self._source.dtype),
        )


def loss_in(entries: Triplets, scales: Scales, precision: str | None) -> Loss:
    if scales.is_exact or precision is None:
        return Loss()
    values, unrounded, digits = entries.values, scales.unrounded(entries), _KEPT_DIGITS[precision]
    small = np.flatnonzero(np.abs(unrounded) < 10.0**digits)
    exact = unrounded.take(small)
    rounded = np.rint(exact)
    vanished = (rounded == 0) & (values.take(small) != 0)  # -0.0 is stored too, and loses nothing.
    imprecise = vanished | (np.abs(rounded - exact) > np.abs(exact) * 10.0**-digits)
    return Loss(int(np.count_nonzero(imprecise)), int(np.count_nonzero(vanished)))
