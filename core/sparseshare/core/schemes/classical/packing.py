"""Entries as compressed records."""

import struct
from typing import Any

import numpy as np
import zstandard

from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.planes import word_widths
from sparseshare.core.shares.positions import PositionCode, decode_positions, encode_positions, low_bytes

RECORD = np.dtype([("span", "<u8"), ("size", "<u8")])
"""A row of the packed scheme's table: the positions that a record covers, and its bytes."""
RECORD_ENTRIES = 1 << 17
_PREFIX = struct.Struct("<II?B")


def pack(entries: Entries) -> bytes:
    """Coded positions, then the values by byte: like bytes lie together, and so compress."""
    code = encode_positions(entries.offsets, entries.span)
    compressor = zstandard.ZstdCompressor(level=1).compressobj(
        size=sum(plane.nbytes for plane in entries.planes)
    )
    parts = [
        _PREFIX.pack(len(entries), len(code.high_bits), code.complement, code.rice_bits),
        code.low_bits,
        code.high_bits,
    ]
    for plane in entries.planes:
        for byte in range(plane.itemsize):
            parts.append(compressor.compress((plane >> 8 * byte).astype(np.uint8).data))
            parts.append(compressor.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK))
    return b"".join([*parts, compressor.flush()])


def unpack(record: bytes, start: int, span: int, dtype: np.dtype[Any]) -> Entries:
    count, high_size, complement, rice_bits = _PREFIX.unpack_from(record)
    high = _PREFIX.size + low_bytes(span - count if complement else count, rice_bits)
    code = PositionCode(complement, rice_bits, record[_PREFIX.size : high], record[high : high + high_size])
    values = zstandard.ZstdDecompressor().decompress(memoryview(record)[high + high_size :])
    widths = word_widths(dtype)
    planes = []
    for by_byte in np.frombuffer(values, np.uint8).reshape(len(widths), widths[0], count):
        plane = by_byte[-1].astype(f"u{widths[0]}")
        for byte in by_byte[-2::-1]:
            plane <<= 8
            plane |= byte
        planes.append(plane)
    return Entries(start, span, decode_positions(code, count, span), tuple(planes))
