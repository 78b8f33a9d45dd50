"""A segment's scales, the owner of each piece, and the checks. docs/format.md specifies the bytes."""

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute.checks import Checks, Side
from sparseshare.core.compute.domain import is_exact
from sparseshare.core.compute.lines import Lines, capacity
from sparseshare.core.compute.scales import Axis, Scales
from sparseshare.core.crypto.keys import Keys
from sparseshare.core.shares.stripes import ByteReader

_HEAD = struct.Struct("<Qq")
_AXIS = struct.Struct("<QdQ")
_SKETCH, _INDEX, _EXPONENT = np.dtype("<i8"), np.dtype("<u4"), np.dtype("<i2")


@dataclass(frozen=True, eq=False)
class PieceTable:
    scales: Scales
    checks: Checks
    """Of the square, piece by piece."""
    row_owners: NDArray[np.uint32]
    """Each piece's row. One that has none has the count of rows."""
    column_owners: NDArray[np.uint32]

    def encode(self, nonzeros: int) -> bytes:
        scales, checks = self.scales, self.checks
        parts = [_HEAD.pack(checks.prime, scales.bits)]
        for axis, side, owners in (
            (scales.rows, checks.rows, self.row_owners),
            (scales.columns, checks.columns, self.column_owners),
        ):
            parts.append(_AXIS.pack(len(axis.lines), axis.norm, axis.count))
            parts += [side.sketch.astype(_SKETCH).tobytes(), owners.astype(_INDEX).tobytes()]
            parts.append(axis.exponents.astype(_EXPONENT).tobytes())
            if axis.lines.listed is not None:
                parts.append(axis.lines.listed.astype(_INDEX).tobytes())
        shape = (scales.rows.lines.length, scales.columns.lines.length)
        return b"".join(parts).ljust(piece_table_bytes(shape, len(self.row_owners), nonzeros), b"\0")

    @classmethod
    def parse(
        cls, table: bytes, shape: tuple[int, int], dtype: np.dtype[Any], side: int, keys: Keys
    ) -> "PieceTable":
        reader = ByteReader(iter([table]))
        prime, bits = _HEAD.unpack(reader.read(_HEAD.size))

        def read(count: int, kind: np.dtype[Any]) -> NDArray[Any]:
            return np.frombuffer(reader.read(count * kind.itemsize), kind)

        def read_axis(name: str, length: int) -> tuple[Axis, Side, NDArray[np.uint32]]:
            count, norm, most_entries = _AXIS.unpack(reader.read(_AXIS.size))
            sketch, owners, exponents = read(side, _SKETCH), read(side, _INDEX), read(count, _EXPONENT)
            lines = Lines(length, read(count, _INDEX).astype(np.int64) if count < length else None)
            return (
                Axis(lines, exponents.astype(np.int32), norm, most_entries),
                Side.of(Lines(side, None), keys, name, sketch),
                owners,
            )

        rows, row_side, row_owners = read_axis("rows", shape[0])
        columns, column_side, column_owners = read_axis("columns", shape[1])
        return cls(
            Scales(rows, columns, bits, is_exact(dtype)),
            Checks(prime, row_side, column_side),
            row_owners,
            column_owners,
        )


def piece_table_bytes(shape: tuple[int, ...], side: int, nonzeros: int) -> int:
    size = _HEAD.size
    for length in shape:
        lines = capacity(length, nonzeros)
        index = _INDEX.itemsize if lines < length else 0
        size += (
            _AXIS.size + side * (_SKETCH.itemsize + _INDEX.itemsize) + lines * (_EXPONENT.itemsize + index)
        )
    return size
