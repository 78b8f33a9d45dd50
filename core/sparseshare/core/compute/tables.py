"""A segment's scales and checks, as its secret header stores them. docs/format.md specifies the bytes."""

import struct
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
_SKETCH, _EXPONENT, _INDEX = np.dtype("<i8"), np.dtype("<i2"), np.dtype("<u4")


def table_bytes(shape: tuple[int, ...], nonzeros: int) -> int:
    size = _HEAD.size
    for length in shape:
        lines = capacity(length, nonzeros)
        index = _INDEX.itemsize if lines < length else 0
        size += _AXIS.size + lines * (_SKETCH.itemsize + _EXPONENT.itemsize + index)
    return size


def encode_table(scales: Scales, checks: Checks, nonzeros: int) -> bytes:
    parts = [_HEAD.pack(checks.prime, scales.bits)]
    for axis, side in ((scales.rows, checks.rows), (scales.columns, checks.columns)):
        parts.append(_AXIS.pack(len(axis.lines), axis.norm, axis.count))
        parts += [side.sketch.astype(_SKETCH).tobytes(), axis.exponents.astype(_EXPONENT).tobytes()]
        if axis.lines.listed is not None:
            parts.append(axis.lines.listed.astype(_INDEX).tobytes())
    shape = (scales.rows.lines.length, scales.columns.lines.length)
    return b"".join(parts).ljust(table_bytes(shape, nonzeros), b"\0")


def parse_table(
    table: bytes, shape: tuple[int, int], dtype: np.dtype[Any], keys: Keys
) -> tuple[Scales, Checks]:
    reader = ByteReader(iter([table]))
    prime, bits = _HEAD.unpack(reader.read(_HEAD.size))

    def read_axis(name: str, length: int) -> tuple[Axis, Side]:
        count, norm, most_entries = _AXIS.unpack(reader.read(_AXIS.size))

        def read(kind: np.dtype[Any]) -> NDArray[Any]:
            return np.frombuffer(reader.read(count * kind.itemsize), kind)

        sketch, exponents = read(_SKETCH), read(_EXPONENT).astype(np.int32)
        lines = Lines(length, read(_INDEX).astype(np.int64) if count < length else None)
        return Axis(lines, exponents, norm, most_entries), Side.of(lines, keys, name, sketch)

    (rows, row_side), (columns, column_side) = read_axis("rows", shape[0]), read_axis("columns", shape[1])
    return Scales(rows, columns, bits, is_exact(dtype)), Checks(prime, row_side, column_side)
