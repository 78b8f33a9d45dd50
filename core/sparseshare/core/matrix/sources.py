"""A matrix that is read as bounded pieces of canonical entries."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.errors import InvalidInputError
from sparseshare.core.matrix.entries import Entries, join
from sparseshare.core.matrix.planes import storable_dtype, to_planes, word_widths
from sparseshare.core.matrix.shapes import check_shape, flat_shape

PIECE = 1 << 19


class Source(ABC):
    """An array of any shape as a matrix: its first axis is the rows, and the others are the columns."""

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self.shape = check_shape(shape)
        self.dtype = storable_dtype(dtype)
        self.rows, self.columns = flat_shape(self.shape)

    def pieces(self, first_row: int = 0, stop_row: int | None = None) -> Iterator[Entries]:
        """Consecutive ranges that cover these rows, with positions counted from the first of them."""
        stop_row = self.rows if stop_row is None else stop_row
        span, covered = (stop_row - first_row) * self.columns, 0
        for piece in self._pieces(first_row, stop_row) if span else ():
            covered = piece.stop
            yield piece.without_zeros()
        if covered < span or span == 0:
            nothing = tuple(np.empty(0, f"u{width}") for width in word_widths(self.dtype))
            yield Entries(covered, span - covered, np.empty(0, np.int64), nothing)

    def whole(self) -> Entries:
        return join(list(self.pieces()))

    @cached_property
    def nonzeros(self) -> int:
        return sum(map(len, self.pieces()))

    @property
    def density(self) -> float:
        return self.nonzeros / max(self.rows * self.columns, 1)

    @abstractmethod
    def _pieces(self, first_row: int, stop_row: int) -> Iterable[Entries]:
        """As `pieces`, but they may hold zeros and may stop after the last entry."""


class SortedSource(Source):
    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any], entries: Entries) -> None:
        super().__init__(shape, dtype)
        self._entries = entries

    def _pieces(self, first_row: int, stop_row: int) -> Iterator[Entries]:
        origin, stop, offsets = first_row * self.columns, stop_row * self.columns, self._entries.offsets
        first, end = np.searchsorted(offsets, [origin, stop])
        cuts = [origin, *offsets[first + PIECE : end : PIECE].tolist(), stop]
        for start, stop in pairwise(cuts):
            yield self._entries.between(start, stop).moved(-origin)


def from_coordinates(shape: tuple[int, ...], coordinates: Any, values: NDArray[Any]) -> Source:
    """Entries in any order. Those at one position are summed, as scipy does."""
    shape, dtype = check_shape(shape), storable_dtype(values.dtype)
    positions = np.zeros(len(values), np.int64)
    for length, indices in zip(shape, coordinates, strict=True):
        if len(indices) != len(values) or (len(values) and not 0 <= indices.min() <= indices.max() < length):
            raise InvalidInputError(f"each value needs one index per axis, within the shape {shape}")
        positions *= length
        positions += indices.astype(np.int64, copy=False)
    order = np.argsort(positions, kind="stable")
    positions, values = positions[order], values.astype(dtype, copy=False)[order]
    first = np.flatnonzero(np.diff(positions, prepend=-1))
    if len(first) < len(positions):
        positions, values = positions[first], np.add.reduceat(values, first, dtype=dtype)
    return SortedSource(shape, dtype, Entries(0, math.prod(shape), positions, to_planes(values)))


def looks_symmetric(source: Source) -> bool:
    """Whether entries sampled from all over a square matrix each have a mirror image."""
    if len(source.shape) != 2 or source.rows != source.columns:
        return False
    size, mirrored = source.rows, 0
    step = max(1, size // 64)
    for top in range(0, size, step):
        pieces = source.pieces(top, min(top + step, size))
        rows, columns = next((piece for piece in pieces if len(piece)), _NOTHING).coordinates(size)
        off_diagonal = np.flatnonzero(rows + top != columns)
        for i in off_diagonal[:: max(1, len(off_diagonal) // 2)]:
            row, column = int(rows[i]) + top, int(columns[i])
            if not any(len(piece.between(row, row + 1)) for piece in source.pieces(column, column + 1)):
                return False
            mirrored += 1
    return mirrored > 0


_NOTHING = Entries(0, 0, np.empty(0, np.int64), ())


def gathered(shape: tuple[int, ...], dtype: np.dtype[Any], pieces: Iterable[Entries]) -> Source:
    """From consecutive ranges that cover the shape."""
    if parts := list(pieces):
        return SortedSource(shape, dtype, join(parts))
    return from_coordinates(shape, np.zeros((len(shape), 0), np.int64), np.zeros(0, dtype))
