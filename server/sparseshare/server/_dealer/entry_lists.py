"""Plaintext entries to and from the dealer's messages."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.errors import InvalidInputError
from sparseshare.core.matrix.cutting import Cutter
from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.planes import from_planes
from sparseshare.core.matrix.shapes import flat_shape
from sparseshare.core.matrix.sources import SortedSource, Source, from_coordinates
from sparseshare.v1.dealer_pb2 import EntryList
from sparseshare.v1.transport import LIST_ENTRIES


class EntryCollector:
    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self._shape, self._dtype = shape, dtype
        self._positions = [np.empty(0, np.uint64)]
        self._values = [np.empty(0, dtype)]

    def add(self, message: EntryList) -> None:
        positions, values = self._read_positions(message), self._read_values(message)
        if len(positions) != len(values):
            raise InvalidInputError(f"a message has {len(positions)} positions and {len(values)} values")
        self._positions.append(positions)
        self._values.append(values)

    def source(self) -> Source:
        positions, values = np.concatenate(self._positions), np.concatenate(self._values)
        flat = from_coordinates((math.prod(self._shape),), [positions], values)
        return SortedSource(self._shape, self._dtype, flat.whole())

    def _read_positions(self, message: EntryList) -> NDArray[np.uint64]:
        if message.raw_positions:
            if message.rows or message.columns:
                raise InvalidInputError("give raw_positions, or rows and columns, but not both")
            return _raw(message.raw_positions, np.dtype("<u8"))
        height, width = flat_shape(self._shape)
        rows, columns = np.array(message.rows, np.uint64), np.array(message.columns, np.uint64)
        if len(rows) != len(columns) or (rows >= height).any() or (columns >= width).any():
            raise InvalidInputError(f"each entry needs a row and a column within {height} × {width}")
        return rows * np.uint64(width) + columns

    def _read_values(self, message: EntryList) -> NDArray[Any]:
        if sum(map(bool, (message.reals, message.integers, message.raw_values))) > 1:
            raise InvalidInputError("give only one of reals, integers and raw_values")
        if not message.reals and not message.integers:
            return _raw(message.raw_values, self._dtype)
        if message.reals and self._dtype.kind in "biu":
            raise InvalidInputError(f"give the values of {self._dtype} as integers or raw_values")
        given = np.array(message.reals, np.float64) if message.reals else np.array(message.integers, np.int64)
        with np.errstate(all="ignore"):
            values = given.astype(self._dtype)
            if message.reals:
                fits = np.isfinite(values) == np.isfinite(given)
            else:
                fits = (values.real.astype(np.int64) == given) & ((values.real < 0) == (given < 0))
        if not fits.all():
            raise InvalidInputError(f"a value does not fit in {self._dtype}")
        return values


def _raw(data: bytes, dtype: np.dtype[Any]) -> NDArray[Any]:
    if len(data) % dtype.itemsize:
        raise InvalidInputError(f"raw bytes must hold whole {dtype} items")
    return np.frombuffer(data, dtype)


def entry_lists(
    pieces: Iterable[Entries], columns: int, dtype: np.dtype[Any], raw: bool
) -> Iterator[EntryList]:
    for piece in filter(len, Cutter(LIST_ENTRIES).cut(pieces)):
        values = from_planes(piece.planes, dtype)
        if raw:
            yield EntryList(
                raw_positions=(piece.offsets + piece.start).tobytes(), raw_values=values.tobytes()
            )
            continue
        rows, within = piece.coordinates(columns)
        message = EntryList(rows=rows.tolist(), columns=within.tolist())
        if np.can_cast(dtype, np.int64):
            message.integers.extend(values.astype(np.int64).tolist())
        elif dtype.kind in "fV" and dtype.itemsize <= 8:
            message.reals.extend(values.astype(np.float64).tolist())
        else:
            message.raw_values = values.tobytes()
        yield message
