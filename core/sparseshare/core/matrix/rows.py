"""Some of a matrix's rows: those that a reader wants, and their entries in the order that it wants them."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.errors import InvalidInputError
from sparseshare.core.matrix.entries import Entries, join
from sparseshare.core.matrix.planes import take

Indices = NDArray[np.int64]
Rows = range | Indices
"""Consecutive rows, or a list of them in any order."""


def as_rows(rows: Any, length: int) -> Rows:
    """From None, a slice, a row number, a list of them or a mask, as numpy reads them."""
    if rows is None:
        return range(length)
    if isinstance(rows, slice):
        try:
            chosen = range(length)[rows]
        except (TypeError, ValueError) as error:
            raise InvalidInputError(f"rows={rows!r} is no slice of rows: {error}") from None
        if chosen.step == 1:
            return range(chosen.start, max(chosen.start, chosen.stop))
        return np.arange(chosen.start, chosen.stop, chosen.step)
    try:
        given = np.asarray(rows)
    except (TypeError, ValueError):
        given = np.asarray(None)
    if given.dtype.kind == "b" and given.ndim == 1:
        if len(given) != length:
            raise InvalidInputError(f"the mask has {len(given):,} items for {length:,} rows")
        return np.flatnonzero(given)
    if given.ndim > 1 or (given.size and given.dtype.kind not in "iu"):
        raise InvalidInputError(
            "rows must be a slice, a row number, a list of them or a mask, "
            f"not {given.ndim}-D {given.dtype} ({type(rows).__name__})"
        )
    for extreme in (int(given.min()), int(given.max())) if given.size else ():
        if not -length <= extreme < length:
            raise InvalidInputError(f"there is no row {extreme:,}: the matrix has {length:,}")
    numbers = given.astype(np.int64).reshape(-1)
    return np.where(numbers < 0, numbers + length, numbers)


def is_ascending(rows: Rows) -> bool:
    return isinstance(rows, range) or bool((rows[1:] > rows[:-1]).all())


class Wanted:
    """Rows that are ascending and distinct, of which there is at least one."""

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self.hull = range(int(rows[0]), int(rows[-1]) + 1)

    def before(self, rows: Any) -> Any:
        """How many wanted rows lie before each of these."""
        if isinstance(self._rows, range):
            return np.clip(np.asarray(rows) - self._rows.start, 0, self.hull.stop - self.hull.start)
        return np.searchsorted(self._rows, rows)

    def meets(self, first_rows: Any, stop_rows: Any) -> Any:
        """Whether each range has a wanted row."""
        return self.before(stop_rows) > self.before(first_rows)

    def meets_positions(self, starts: Any, stops: Any, columns: int) -> Any:
        return self.meets(starts // columns, -(-stops // columns))

    def closed_up(self, pieces: Iterable[Entries], columns: int) -> Iterator[Entries]:
        """The entries of the wanted rows, as consecutive ranges of a matrix that has no others."""
        first, stop = self.hull.start * columns, self.hull.stop * columns
        for piece in pieces:
            if isinstance(self._rows, range):
                if piece.start < stop and piece.stop > first:
                    yield piece.between(first, stop).moved(-first)
                continue
            start, end = (self._positions_before(edge, columns) for edge in (piece.start, piece.stop))
            if end > start:
                rows, offsets = piece.coordinates(columns)
                turns = self.before(rows)
                kept = np.flatnonzero(self._rows.take(turns, mode="clip") == rows)
                offsets = turns.take(kept) * columns + offsets.take(kept) - start
                yield Entries(start, end - start, offsets, take(piece.planes, kept))

    def _positions_before(self, position: int, columns: int) -> int:
        row, column = divmod(position, columns)
        return int(self.before(row)) * columns + (column if self.meets(row, row + 1) else 0)


def rearranged(pieces: Iterable[Entries], order: Indices, columns: int) -> Entries:
    """Row i of the result is row `order[i]` of these consecutive ranges, which start at 0."""
    entries = join(list(pieces))
    firsts, stops = np.searchsorted(entries.offsets, [order * columns, (order + 1) * columns])
    lengths = stops - firsts
    sources = np.arange(lengths.sum()) + np.repeat(stops - np.cumsum(lengths), lengths)
    offsets = entries.offsets.take(sources) + np.repeat((np.arange(len(order)) - order) * columns, lengths)
    return Entries(0, len(order) * columns, offsets, take(entries.planes, sources))
