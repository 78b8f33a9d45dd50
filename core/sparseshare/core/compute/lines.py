"""The rows, or the columns, of a segment that its tables have figures for."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.planes import from_planes
from sparseshare.core.matrix.sources import Source

Integers = NDArray[np.int64]
Numbers = NDArray[np.uint32]
"""Places among the lines of an axis."""
_LEAST_CAPACITY = 256


def capacity(length: int, nonzeros: int) -> int:
    """How many lines a table has room for. It shows the non-zeros to a power of two, and no more."""
    most = max(1 << max(nonzeros - 1, 0).bit_length(), _LEAST_CAPACITY)
    return most if 2 * most < length else length


@dataclass(frozen=True, eq=False)
class Lines:
    """All of them or, along an axis far longer than the non-zeros are many, those that have any."""

    length: int
    listed: Integers | None

    def __len__(self) -> int:
        return self.length if self.listed is None else len(self.listed)

    def numbers(self, indices: Integers) -> Numbers:
        """The place of each index among the lines."""
        return (indices if self.listed is None else np.searchsorted(self.listed, indices)).astype(np.uint32)

    def gather(self, vectors: NDArray[Any]) -> NDArray[Any]:
        return vectors if self.listed is None else vectors[self.listed]

    def scatter(self, vectors: NDArray[Any]) -> NDArray[Any]:
        if self.listed is None:
            return vectors
        whole = np.zeros((self.length, *vectors.shape[1:]), vectors.dtype)
        whole[self.listed] = vectors
        return whole


class Triplets(NamedTuple):
    """Some entries, by their place among the lines."""

    rows: Numbers
    columns: Numbers
    values: NDArray[Any]


def lines_of(source: Source) -> tuple[Lines, Lines]:
    def along(axis: int, length: int) -> Lines:
        if capacity(length, source.nonzeros) == length:
            return Lines(length, None)
        return Lines(length, np.unique(source.whole().coordinates(source.columns)[axis]))

    return along(0, source.rows), along(1, source.columns)


def triplets(piece: Entries, source: Source, rows: Lines, columns: Lines) -> Triplets:
    row_indices, column_indices = piece.coordinates(source.columns)
    return Triplets(
        rows.numbers(row_indices), columns.numbers(column_indices), from_planes(piece.planes, source.dtype)
    )
