"""The numbers of all the blocks of a file, in one dtype that holds them."""

from typing import Any

import numpy as np

from sparseshare.client._files.arrays import LARGEST_EXACT_FLOAT, Array
from sparseshare.client._files.reading import Reading
from sparseshare.client._files.text.numbers import ROUNDED_INTEGER, may_round


def extended(array: Array, block: Array) -> Array:
    """`array`, of which there must be no view, with `block` below it. It grows in place, to spare a copy."""
    length = len(array)
    array.resize((length + len(block), *block.shape[1:]), refcheck=False)
    array[length:] = block
    return array


class Values:
    """Takes blocks in order. Without `keep`, it only finds their dtype."""

    def __init__(self, reading: Reading, *, keep: bool = True) -> None:
        self._reading, self._keep = reading, keep
        self._dtypes: set[np.dtype[Any]] = set()
        self._lowest = self._highest = 0
        self._are_whole = True
        self._line_of_long_integer: int | None = None
        self.array: Array = np.empty(0, np.int64)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype

    def add(self, block: Array, lines: Array) -> None:
        if not block.size and self._dtypes:
            return
        self._dtypes.add(block.dtype)
        if block.size:
            self._measure(block, lines)
        self.array = self.array.astype(self._common_dtype(), copy=False)
        if self._keep:
            self.array = extended(self.array, block)

    def _measure(self, block: Array, lines: Array) -> None:
        if block.dtype.kind not in "iu":
            self._are_whole = self._are_whole and block.dtype.kind == "f" and _are_exact_integers(block)
            if not self._are_whole:
                return
        lowest, highest = int(block.min()), int(block.max())
        self._lowest, self._highest = min(self._lowest, lowest), max(self._highest, highest)
        if max(highest, -lowest) > LARGEST_EXACT_FLOAT and self._line_of_long_integer is None:
            with np.errstate(invalid="ignore"):
                rounded = block.astype(np.float64).astype(block.dtype) != block
            rounded |= block == np.iinfo(block.dtype).max  # Some processors convert back to this.
            if rounded.any():
                self._line_of_long_integer = int(lines[np.argwhere(rounded)[0, 0]])

    def _common_dtype(self) -> np.dtype[Any]:
        promoted: np.dtype[Any] = np.result_type(*self._dtypes)
        has_floats = any(dtype.kind in "fc" for dtype in self._dtypes)
        if promoted.kind in "iu" or (has_floats and self._line_of_long_integer is None):
            return promoted
        for dtype in (np.int64, np.uint64):
            if (
                self._are_whole
                and np.iinfo(dtype).min <= self._lowest
                and self._highest <= np.iinfo(dtype).max
            ):
                return np.dtype(dtype)
        if self._line_of_long_integer is None or may_round(self._reading):
            return promoted
        raise self._reading.error(ROUNDED_INTEGER, self._line_of_long_integer)


def _are_exact_integers(floats: Array) -> bool:
    return bool(((floats == np.floor(floats)) & (np.abs(floats) <= LARGEST_EXACT_FLOAT)).all())
