"""From entries back to the scipy and numpy arrays that users hold."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sparseshare.core.matrix.entries import CsrPart, Entries
from sparseshare.core.matrix.planes import from_planes, plane_views

_MOST_EMPTY_ROWS = 1 << 28


def assemble(
    pieces: Iterable[Entries],
    shape: tuple[int, ...],
    stored: np.dtype[Any],
    expected: int,
    *,
    dense: bool = False,
    dtype: np.dtype[Any] | None = None,
) -> Any:
    """A csr_array, a coo_array where CSR cannot hold the shape, or a numpy array where scipy cannot at all.

    Room for `expected` entries is taken at once, so that a matrix is never held twice.
    """
    dtype = dtype or stored
    if is_dense(shape, dtype, dense):
        return _dense(pieces, shape, stored, dtype)
    compressed, small = _layout(shape, expected)
    data, indices = (
        _Growing(expected, dtype),
        _Growing(expected, np.int32 if compressed and small else np.int64),
    )
    counts = np.zeros(shape[0] + 1 if compressed else 0, np.int64)
    for piece in filter(len, pieces):
        values, places = data.room(len(piece)), indices.room(len(piece))
        if not compressed:
            values[:], places[:] = from_planes(piece.planes, stored), piece.offsets + piece.start
            continue
        unconverted = values if dtype == stored else np.empty(len(piece), stored)
        piece.write(CsrPart(shape[1], counts[1:], places, plane_views(unconverted)))
        if unconverted is not values:
            values[:] = unconverted
    if compressed:
        pointer = np.int32 if small and data.length < 2**31 else np.int64
        indptr = np.cumsum(counts, out=counts).astype(pointer, copy=False)
        return sparse.csr_array((data.finish(), indices.finish(), indptr), shape=shape)
    if len(shape) == 1:
        return sparse.csr_array((data.finish(), indices.finish(), [0, data.length]), shape=shape)
    coordinates = np.unravel_index(indices.finish(), tuple(max(length, 1) for length in shape))
    return sparse.coo_array((data.finish(), coordinates), shape=shape)


def is_dense(shape: tuple[int, ...], dtype: np.dtype[Any], asked: bool) -> bool:
    return asked or not shape or dtype.name in ("float16", "bfloat16")


def sparse_bytes(shape: tuple[int, ...], dtype: np.dtype[Any], entries: int) -> int:
    """The memory that `assemble` takes at its peak, for a sparse result."""
    compressed, small = _layout(shape, entries)
    if compressed:
        return entries * (dtype.itemsize + (4 if small else 8)) + (shape[0] + 1) * (12 if small else 8)
    return entries * (dtype.itemsize + 8 + (8 * len(shape) if len(shape) > 1 else 0))


def grown(entries: int) -> int:
    """The room that is taken once there are more entries than expected."""
    return entries + entries // 8


def _layout(shape: tuple[int, ...], entries: int) -> tuple[bool, bool]:
    """Whether rows are compressed, and whether 32 bits hold an index."""
    compressed = len(shape) == 2 and shape[0] <= _MOST_EMPTY_ROWS + entries
    return compressed, max(shape) < 2**31 and 2 * entries < 2**31


def _dense(
    pieces: Iterable[Entries], shape: tuple[int, ...], stored: np.dtype[Any], dtype: np.dtype[Any]
) -> NDArray[Any]:
    try:
        cells = np.zeros(math.prod(shape), dtype)
    except ValueError:
        raise MemoryError(f"no address space holds an array of shape {shape}") from None
    for piece in pieces:
        cells[piece.start : piece.stop][piece.offsets] = from_planes(piece.planes, stored)
    return cells.reshape(shape)


class _Growing:
    def __init__(self, capacity: int, dtype: Any) -> None:
        self._items = np.empty(capacity, dtype)
        self.length = 0

    def room(self, count: int) -> NDArray[Any]:
        """For so many more items. The view is good only until the next call."""
        start, self.length = self.length, self.length + count
        if self.length > len(self._items):
            self._items.resize(grown(self.length), refcheck=False)
        return self._items[start : self.length]

    def finish(self) -> NDArray[Any]:
        self._items.resize(self.length, refcheck=False)
        return self._items
