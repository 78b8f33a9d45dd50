"""A segment's scales and checks, as its secret header stores them. docs/format.md specifies the bytes."""

import struct
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute.checks import Checks, Side
from sparseshare.core.compute.domain import is_exact
from sparseshare.core.compute.lines import Lines, capacity
from sparseshare.core.compute.scales import Axis, Scales
from sparseshare.core.crypto.keys import Keys
from sparseshare.core.errors import CorruptionError
from sparseshare.core.shares.stripes import ByteReader

Owners = NDArray[np.uint32]

_HEAD = struct.Struct("<Qq")
_AXIS = struct.Struct("<QdQ")
_SKETCH, _EXPONENT, _INDEX, _SQUARES = map(np.dtype, ("<i8", "<i2", "<u4", "<f8"))
NO_PIECES: Owners = np.zeros(0, np.uint32)


@dataclass(frozen=True, eq=False)
class Table:
    """Where lines are cut into pieces, the checks go by piece."""

    scales: Scales
    checks: Checks
    row_owners: Owners
    """Each piece's row. One that has none has the count of rows."""
    column_owners: Owners

    def encode(self, nonzeros: int) -> bytes:
        scales, checks = self.scales, self.checks
        parts = [_HEAD.pack(checks.prime, scales.bits)]
        for axis, side, owners in (
            (scales.rows, checks.rows, self.row_owners),
            (scales.columns, checks.columns, self.column_owners),
        ):
            parts.append(_AXIS.pack(len(axis.lines), axis.norm, axis.count))
            parts += [side.sketch.astype(_SKETCH).tobytes(), owners.astype(_INDEX).tobytes()]
            parts += [axis.squares.astype(_SQUARES).tobytes(), axis.exponents.astype(_EXPONENT).tobytes()]
            if axis.lines.listed is not None:
                parts.append(axis.lines.listed.astype(_INDEX).tobytes())
        shape = (scales.rows.lines.length, scales.columns.lines.length)
        return b"".join(parts).ljust(table_bytes(shape, nonzeros, len(self.row_owners)), b"\0")

    @classmethod
    def parse(
        cls, table: bytes, shape: tuple[int, int], dtype: np.dtype[Any], keys: Keys, pieces: int = 0
    ) -> Self:
        reader = ByteReader(iter([table]))
        prime, bits = _HEAD.unpack(reader.read(_HEAD.size))

        def read(count: int, kind: np.dtype[Any]) -> NDArray[Any]:
            return np.frombuffer(reader.read(count * kind.itemsize), kind)

        def read_axis(name: str, length: int) -> tuple[Axis, Side, Owners]:
            count, norm, most_entries = _AXIS.unpack(reader.read(_AXIS.size))
            sketch, owners = read(pieces or count, _SKETCH), read(pieces, _INDEX)
            squares, exponents = read(count, _SQUARES), read(count, _EXPONENT).astype(np.int32)
            lines = Lines(length, read(count, _INDEX).astype(np.int64) if count < length else None)
            listed = np.zeros(0, np.int64) if lines.listed is None else lines.listed
            # The kernels trust their indices.
            if (
                count > length
                or owners.max(initial=0) > length
                or (np.diff(listed, append=length) <= 0).any()
            ):
                raise CorruptionError(f"the secret header names {name} that the segment does not have")
            side = Side.of(Lines(pieces, None) if pieces else lines, keys, name, sketch)
            return Axis(lines, exponents, norm, most_entries, squares), side, owners

        rows, row_side, row_owners = read_axis("rows", shape[0])
        columns, column_side, column_owners = read_axis("columns", shape[1])
        scales = Scales(rows, columns, bits, is_exact(dtype))
        return cls(scales, Checks(prime, row_side, column_side), row_owners, column_owners)


def table_bytes(shape: tuple[int, ...], nonzeros: int, pieces: int = 0) -> int:
    size = _HEAD.size
    for length in shape:
        lines = capacity(length, nonzeros)
        index = _INDEX.itemsize if lines < length else 0
        size += _AXIS.size + (pieces or lines) * _SKETCH.itemsize + pieces * _INDEX.itemsize
        size += lines * (_SQUARES.itemsize + _EXPONENT.itemsize + index)
    return size
