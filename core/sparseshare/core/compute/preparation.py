"""Making a segment ready for products: its scales, its checks, and the digits that it loses."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute import passes as plain_passes
from sparseshare.core.compute import words
from sparseshare.core.compute.checks import Checks, Side, draw_prime
from sparseshare.core.compute.domain import MAX_AXIS
from sparseshare.core.compute.lines import Lines, Triplets, lines_of, triplets
from sparseshare.core.compute.scales import measure
from sparseshare.core.compute.tables import NO_PIECES, Table
from sparseshare.core.compute.words import WORDS
from sparseshare.core.crypto.keys import Keys
from sparseshare.core.crypto.randomness import Keystream
from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.sources import Source
from sparseshare.core.util.effort import is_large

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


class Scaled:
    """A segment's scales, and its entries in fixed point."""

    def __init__(
        self,
        source: Source,
        precision: str,
        room: int,
        entries: Callable[[], Iterable[Triplets]],
        lines: tuple[Lines, Lines],
    ) -> None:
        self.passes: Any = plain_passes
        if is_large(source.nonzeros):
            from sparseshare.core.compute import pass_kernels

            self.passes = pass_kernels
        self.scales = measure(entries, lines[0], lines[1], source.dtype, room, self.passes)
        self._least = 10.0 ** _KEPT_DIGITS[precision]

    def integers(self, part: Triplets) -> tuple[NDArray[Any], Loss]:
        scales = self.scales
        if scales.is_exact:
            return part.values, Loss()
        exponents, values = (scales.rows.exponents, scales.columns.exponents), part.values.astype(np.float64)
        integers, imprecise, vanished = self.passes.rounded(
            part.rows, part.columns, values, exponents, scales.bits, self._least
        )
        return integers, Loss(imprecise, vanished)


class Prepared:
    """For the paper's scheme, in which each entry stays in its row and column."""

    def __init__(self, source: Source, precision: str, keys: Keys, stream: Keystream) -> None:
        self._source, self._words = source, WORDS[precision]
        self._lines = rows, columns = lines_of(source)
        self._scaled = Scaled(source, precision, room_for(precision), self._entries, self._lines)
        checks = Checks(draw_prime(stream), Side.of(rows, keys, "rows"), Side.of(columns, keys, "columns"))
        self.loss = Loss()
        for part in self._entries():
            integers, loss = self._scaled.integers(part)
            checks.add(part.rows, part.columns, integers, self._scaled.passes)
            self.loss += loss
        self.table = Table(self._scaled.scales, checks, NO_PIECES, NO_PIECES).encode(source.nonzeros)

    def with_words(self, piece: Entries, first_row: int) -> Entries:
        """Entries as they are stored: an integer widened, or a float's bits and then its fixed point."""
        integers, _ = self._scaled.integers(self._triplets(piece.moved(first_row * self._source.columns)))
        planes = tuple(words.from_integers(integers, self._words).T)
        return piece.with_planes(planes if self._scaled.scales.is_exact else (*piece.planes, *planes))

    def _entries(self) -> Iterator[Triplets]:
        return map(self._triplets, filter(len, self._source.pieces()))

    def _triplets(self, piece: Entries) -> Triplets:
        rows, columns = self._lines
        return triplets(piece, self._source, rows, columns)
