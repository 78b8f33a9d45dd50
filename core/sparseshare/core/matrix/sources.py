"""Any scipy or numpy array, read as bounded pieces of canonical entries and left as it was."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sparseshare.core.crypto.alphabets import is_nonzero, storable_dtype, to_planes, word_widths
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.format.manifest import check_shape, flat_shape
from sparseshare.core.matrix.entries import Entries, join

_PIECE = 1 << 19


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
        cuts = [origin, *offsets[first + _PIECE : end : _PIECE].tolist(), stop]
        for start, stop in pairwise(cuts):
            yield self._entries.between(start, stop).moved(-origin)


class _CsrSource(Source):
    def __init__(self, matrix: Any) -> None:
        super().__init__(matrix.shape, matrix.dtype)
        self._matrix = matrix

    @cached_property
    def nonzeros(self) -> int:
        data = self._matrix.data
        parts = (data[at : at + _PIECE] for at in range(0, len(data), _PIECE))
        return sum(int(np.count_nonzero(is_nonzero(to_planes(part)))) for part in parts)

    def _pieces(self, first_row: int, stop_row: int) -> Iterator[Entries]:
        indptr = self._matrix.indptr[first_row : stop_row + 1]
        start, end = 0, int(indptr[-1])
        for at in range(int(indptr[0]), end, _PIECE):
            until = min(at + _PIECE, end)
            top, bottom = np.searchsorted(indptr, np.array([at, until - 1], indptr.dtype), "right") - 1
            counts = np.diff(indptr[top : bottom + 2].clip(at, until))
            offsets = np.repeat(np.arange(top, bottom + 1) * self.columns - start, counts)
            offsets += self._matrix.indices[at:until]
            span = int(offsets[-1]) + 1 if until < end else (stop_row - first_row) * self.columns - start
            yield Entries(start, span, offsets, to_planes(self._matrix.data[at:until]))
            start += span


class _DenseSource(Source):
    def __init__(self, array: NDArray[Any]) -> None:
        super().__init__(array.shape, array.dtype)
        self._array = array.reshape(self.rows, self.columns)

    def _pieces(self, first_row: int, stop_row: int) -> Iterator[Entries]:
        height = max(1, _PIECE // self.columns)
        for top in range(first_row, stop_row, height):
            for left in range(0, self.columns, _PIECE):
                cells = self._array[top : min(top + height, stop_row), left : left + _PIECE]
                planes = to_planes(cells.astype(self.dtype, copy=False).ravel())
                offsets = np.flatnonzero(is_nonzero(planes))
                start = (top - first_row) * self.columns + left
                yield Entries(start, cells.size, offsets, tuple(plane[offsets] for plane in planes))


def as_source(matrix: Any) -> Source:
    if isinstance(matrix, Source):
        return matrix
    if isinstance(matrix, np.ma.MaskedArray):
        raise InvalidInputError("a masked array would lose its mask: pass array.filled(value)")
    if isinstance(matrix, np.ndarray | np.generic):
        return _DenseSource(np.asarray(matrix))
    if not sparse.issparse(matrix):
        raise InvalidInputError(f"expected a scipy sparse or numpy array, not {type(matrix).__name__}")
    shape = check_shape(matrix.shape)
    try:
        if matrix.format in ("csr", "csc", "bsr"):
            # scipy's kernels trust the index arrays. A new wrapper checks them and drops stale flags.
            matrix = type(matrix)((matrix.data, matrix.indices, matrix.indptr), shape=shape)
            matrix.check_format(full_check=True)
        if matrix.ndim == 2 and matrix.format == "csr" and matrix.has_canonical_format:
            return _CsrSource(matrix)
        coo = matrix.tocoo()
        if matrix.ndim != 2 or shape[0] > 4 * coo.nnz:  # Row pointers would outweigh the entries.
            return from_coordinates(shape, coo.coords, coo.data)
        return _CsrSource(sparse.coo_array((coo.data, coo.coords), shape=shape).tocsr())
    except InvalidInputError:
        raise
    except ValueError as error:
        raise InvalidInputError(f"the sparse matrix is malformed: {error}") from None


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
