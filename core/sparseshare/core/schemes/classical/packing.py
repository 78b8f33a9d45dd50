"""Entries as compressed records."""

import struct
from typing import Any

import numpy as np
import zstandard
from numpy.typing import NDArray

from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.planes import word_widths
from sparseshare.core.shares.coded import from_code
from sparseshare.core.shares.positions import PositionCode, encode_positions, low_bytes
from sparseshare.core.util import effort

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
        for like_bytes in _by_byte(plane):
            parts.append(compressor.compress(like_bytes.data))
            parts.append(compressor.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK))
    return b"".join([*parts, compressor.flush()])


def unpack(record: bytes, start: int, span: int, dtype: np.dtype[Any]) -> Entries:
    count, high_size, complement, rice_bits = _PREFIX.unpack_from(record)
    high, view = (
        _PREFIX.size + low_bytes(span - count if complement else count, rice_bits),
        memoryview(record),
    )
    code = PositionCode(complement, rice_bits, view[_PREFIX.size : high], view[high : high + high_size])
    values = zstandard.ZstdDecompressor().decompress(view[high + high_size :])
    widths = word_widths(dtype)
    by_byte = np.frombuffer(values, np.uint8).reshape(len(widths), widths[0], count)
    return from_code(start, span, code, tuple(map(_by_word, by_byte)))


def _by_byte(words: NDArray[Any]) -> NDArray[np.uint8]:
    rows = np.empty((words.itemsize, len(words)), np.uint8)
    if effort.has_paid_off():
        from sparseshare.core.schemes.classical import byte_kernels

        byte_kernels.by_byte(np.ascontiguousarray(words), rows)
    else:
        for byte, row in enumerate(rows):
            row[:] = words >> 8 * byte
    return rows


def _by_word(rows: NDArray[np.uint8]) -> NDArray[Any]:
    words = np.empty(rows.shape[1], f"u{len(rows)}")
    if effort.has_paid_off():
        from sparseshare.core.schemes.classical import byte_kernels

        byte_kernels.by_word(rows, words)
    else:
        words[:] = rows[-1]
        for row in rows[-2::-1]:
            words <<= 8
            words |= row
    return words
