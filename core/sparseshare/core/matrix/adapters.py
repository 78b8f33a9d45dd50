"""Any scipy or numpy array as a source. It is left as it was."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sparseshare.core.errors import InvalidInputError
from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.planes import is_nonzero, to_planes
from sparseshare.core.matrix.shapes import check_shape
from sparseshare.core.matrix.sources import PIECE, Source, from_coordinates


class _CsrSource(Source):
    def __init__(self, matrix: Any) -> None:
        super().__init__(matrix.shape, matrix.dtype)
        self._matrix = matrix

    @cached_property
    def nonzeros(self) -> int:
        data = self._matrix.data
        parts = (data[at : at + PIECE] for at in range(0, len(data), PIECE))
        return sum(int(np.count_nonzero(is_nonzero(to_planes(part)))) for part in parts)

    def _pieces(self, first_row: int, stop_row: int) -> Iterator[Entries]:
        indptr = self._matrix.indptr[first_row : stop_row + 1]
        start, end = 0, int(indptr[-1])
        for at in range(int(indptr[0]), end, PIECE):
            until = min(at + PIECE, end)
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
        height = max(1, PIECE // self.columns)
        for top in range(first_row, stop_row, height):
            for left in range(0, self.columns, PIECE):
                cells = self._array[top : min(top + height, stop_row), left : left + PIECE]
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
