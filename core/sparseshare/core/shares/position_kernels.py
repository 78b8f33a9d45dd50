"""The position code, compiled. Each kernel goes through a chunk once, in tiles that stay in the cache.

A code comes as its low bytes, its high bits as words, its Rice parameter and its count, from
`positions.check_code`. A decoding kernel returns False where an offset is not below `span`.
"""

from typing import Any

import numpy as np

from sparseshare.core.util.jit import Array, compiled, trailing_zeros

_TILE = 1024
_ZERO, _ONE, _SIX, _EIGHT, _BIT_IN_WORD, _TOP_BYTE = map(np.uint64, (0, 1, 6, 8, 63, 56))
_LOWEST_BITS = np.uint64(0x0101010101010101)
_GATHERER = np.uint64(0x0102040810204080)
"""A product with it has the lowest bit of each byte in its top byte."""
_BITS_AS_BYTES = np.unpackbits(np.arange(256, dtype=np.uint8), bitorder="little").view(np.uint64)


@compiled
def encode(offsets: Array, bits: int, low: Array, high: Array) -> Any:
    """`high` starts as zeros. Gives how many of its bits are used."""
    count, whole = len(offsets), bits // 8
    gaps, tops = np.empty(_TILE, np.uint64), np.empty(_TILE // 8, np.uint64)
    top_bytes, before, end, word = tops.view(np.uint8), -1, _ZERO, _ZERO
    for first in range(0, count, _TILE):
        own = offsets[first : first + _TILE]
        gaps[0], before = own[0] - before - 1, own[-1]
        for i in range(_ONE, np.uint64(len(own))):
            gaps[i] = own[i] - own[i - _ONE] - 1
        for byte in range(whole):
            plane = low[byte * count + first :]
            for i in range(len(own)):
                plane[i] = gaps[i] >> np.uint64(8 * byte)
        tops[(len(own) - 1) // 8] = 0
        for i in range(len(own)):
            top_bytes[i] = gaps[i] >> np.uint64(8 * whole)
        for bit in range(bits % 8):
            plane = low[whole * count + bit * ((count + 7) // 8) + first // 8 :]
            for i in range((len(own) + 7) // 8):
                plane[i] = (tops[i] >> np.uint64(bit) & _LOWEST_BITS) * _GATHERER >> _TOP_BYTE
        for i in range(len(own)):
            at = end + (gaps[i] >> np.uint64(bits))
            is_same_word = at >> _SIX == end - _ONE >> _SIX
            word = (word & _ZERO - np.uint64(is_same_word)) | _ONE << (at & _BIT_IN_WORD)
            high[at >> _SIX], end = word, at + _ONE
    return np.int64(end)


@compiled
def _start(code: Any) -> Array:
    """Where decoding has come to: the high word's number, its bits not yet used, and the low bits' sum."""
    cursor = np.zeros(3, np.uint64)
    cursor[1] = code[1][0]
    return cursor


@compiled
def _decode_tile(code: Any, first: int, cursor: Array, offsets: Array) -> None:
    low, high, bits, count = code
    whole, tops = bits // 8, np.zeros(_TILE // 8, np.uint64)
    for bit in range(bits % 8):
        plane = low[whole * count + bit * ((count + 7) // 8) + first // 8 :]
        for i in range((len(offsets) + 7) // 8):
            tops[i] |= _BITS_AS_BYTES[plane[i]] << np.uint64(bit)
    top_bytes = tops.view(np.uint8)
    for i in range(len(offsets)):
        offsets[i] = top_bytes[i]
    for byte in range(whole - 1, -1, -1):
        plane = low[byte * count + first :]
        for i in range(len(offsets)):
            offsets[i] = offsets[i] << _EIGHT | np.uint64(plane[i])
    number, word, total = cursor[0], cursor[1], cursor[2]
    for i in range(len(offsets)):
        while not word:
            number += _ONE
            word = high[number]
        rank = np.uint64(first + i)
        zeros_before = (number << _SIX) + trailing_zeros(word) - rank
        word &= word - _ONE
        total += offsets[i]
        offsets[i] = (zeros_before << np.uint64(bits)) + total + rank
    cursor[0], cursor[1], cursor[2] = number, word, total


@compiled
def decode(code: Any, span: int, offsets: Array) -> bool:
    cursor = _start(code)
    for first in range(0, len(offsets), _TILE):
        _decode_tile(code, first, cursor, offsets[first : first + _TILE])
    return bool(offsets[-1] < np.uint64(span))


@compiled
def _add_to_rows(offsets: Array, start: int, width: int, counts: Array, columns: Array) -> None:
    row = origin = end = first = 0
    for at in range(len(offsets)):
        position: Any = start + np.int64(offsets[at])
        if position >= end:
            counts[row] += at - first
            row, first = position // width, at
            origin, end = row * width, (row + 1) * width
        columns[at] = position - origin
    counts[row] += len(offsets) - first


@compiled
def decode_rows(code: Any, start: int, span: int, width: int, counts: Array, columns: Array) -> bool:
    """Each entry's column, and each row's count added to `counts`."""
    cursor, tile = _start(code), np.empty(_TILE, np.uint64)
    for first in range(0, len(columns), _TILE):
        offsets = tile[: len(columns) - first]
        _decode_tile(code, first, cursor, offsets)
        if offsets[-1] >= np.uint64(span):
            return False
        _add_to_rows(offsets, start, width, counts, columns[first:])
    return True


@compiled
def subtract_rows(
    code: Any,
    start: int,
    span: int,
    width: int,
    counts: Array,
    columns: Array,
    minuend: Array,
    subtrahend: Array,
    values: Array,
) -> bool:
    """The same, for the entries alone where two shares differ, and with the differences as `values`."""
    cursor, tile, differences, done = (
        _start(code),
        np.empty(_TILE, np.uint64),
        np.empty(_TILE, values.dtype),
        0,
    )
    for first in range(0, len(minuend), _TILE):
        offsets, left, right = tile[: len(minuend) - first], minuend[first:], subtrahend[first:]
        _decode_tile(code, first, cursor, offsets)
        if offsets[-1] >= np.uint64(span):
            return False
        kept = _ZERO
        for i in range(len(offsets)):  # A branch here could not be predicted.
            offsets[kept], differences[kept] = offsets[i], left[i] - right[i]
            kept += np.uint64(left[i] != right[i])
        target = values[done:]
        for i in range(kept):
            target[i] = differences[i]
        _add_to_rows(offsets[:kept], start, width, counts, columns[done:])
        done += len(offsets[:kept])
    return True
