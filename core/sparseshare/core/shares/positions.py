"""Rice coding of ascending offsets, with low and high bits apart so that both directions vectorise."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.errors import CorruptionError

_LOG_GOLDEN_RATIO = math.log((1 + math.sqrt(5)) / 2)


class PositionCode(NamedTuple):
    complement: bool
    """The absent offsets are listed, as they are fewer."""
    rice_bits: int
    low_bits: bytes
    high_bits: bytes


def rice_parameter(density: float) -> int:
    """The best number of low bits for geometric gaps."""
    return max(0, 1 + math.floor(math.log2(_LOG_GOLDEN_RATIO / -math.log1p(-density))))


def expected_bits(density: float) -> float:
    """The coded size per stored entry, where entries are scattered uniformly."""
    listed = min(density, 1 - density)
    if listed <= 0:
        return 0.0
    low = rice_parameter(listed)
    return (low - 1 / math.expm1(2**low * math.log1p(-listed))) * listed / density


def low_bytes(count: int, rice_bits: int) -> int:
    return count * (rice_bits // 8) + -(-count // 8) * (rice_bits % 8)


def encode_positions(offsets: NDArray[np.int64], span: int) -> PositionCode:
    complement = 2 * len(offsets) > span
    if complement:
        offsets = _others(offsets, span)
    if len(offsets) == 0:
        return PositionCode(complement, 0, b"", b"")
    bits = rice_parameter(len(offsets) / span)
    gaps: NDArray[np.signedinteger] = np.empty(len(offsets), np.int32 if span < 2**31 else np.int64)
    gaps[0] = offsets[0] + 1
    np.subtract(offsets[1:], offsets[:-1], out=gaps[1:], casting="unsafe")
    gaps -= 1
    low = []
    for _ in range(bits // 8):
        low.append(gaps.astype(np.uint8))
        gaps >>= 8
    rest = gaps.astype(np.uint8)
    low += [np.packbits(rest & np.uint8(1 << bit), bitorder="little") for bit in range(bits % 8)]
    gaps >>= bits % 8
    gaps += 1
    ends = np.cumsum(gaps, dtype=np.intp)
    unary = np.zeros(ends[-1] + 1, bool)
    unary[ends] = True
    high = np.packbits(unary[1:], bitorder="little")
    return PositionCode(complement, bits, b"".join(part.data for part in low), high.tobytes())


def decode_positions(code: PositionCode, entries: int, span: int) -> NDArray[np.int64]:
    count, bits = span - entries if code.complement else entries, code.rice_bits
    # These bounds keep the sums below from overflowing, and the work in proportion to the input.
    if not 0 <= count <= entries or count << bits > span or len(code.low_bits) != low_bytes(count, bits):
        raise CorruptionError("a chunk's position code does not fit its entry count")
    unary = np.unpackbits(np.frombuffer(code.high_bits, np.uint8), bitorder="little").view(bool)
    if np.count_nonzero(unary) != count:
        raise CorruptionError("a chunk's position code lists the wrong number of entries")
    offsets = np.flatnonzero(unary).astype(np.int64, copy=False)
    if count:
        if (int(offsets[-1]) + 1 - count) << bits >= span:
            raise CorruptionError("a chunk's positions run past its range")
        # Offset i is (unary position - i) * 2^bits + i + the low bits so far. Terms in i go into the sum.
        steps = _low_values(code.low_bits, count, bits)
        steps[1:] -= (1 << bits) - 1
        offsets <<= bits
        offsets += np.cumsum(steps, out=steps)
        if not 0 <= offsets[-1] < span:
            raise CorruptionError("a chunk's positions run past its range")
    return _others(offsets, span) if code.complement else offsets


def _low_values(low_bits: bytes, count: int, bits: int) -> NDArray[np.int64]:
    whole, stored = bits // 8, np.frombuffer(low_bits, np.uint8)
    top = np.zeros(count, np.uint8)
    for plane in stored[whole * count :].reshape(bits % 8, -(-count // 8))[::-1]:
        top += top
        top |= np.unpackbits(plane, count=count, bitorder="little")
    values = top.astype(np.int64)
    for plane in stored[: whole * count].reshape(whole, count)[::-1]:
        values <<= 8
        values |= plane
    return values


def _others(offsets: NDArray[np.int64], span: int) -> NDArray[np.int64]:
    absent = np.ones(span, bool)
    absent[offsets] = False
    return np.flatnonzero(absent).astype(np.int64, copy=False)
