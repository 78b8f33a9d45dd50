"""Rice coding of ascending offsets, with low and high bits apart so that both directions vectorise."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.errors import CorruptionError
from sparseshare.core.util import effort
from sparseshare.core.util.buffers import Buffer, are_equal, bytes_of

_LOG_GOLDEN_RATIO = math.log((1 + math.sqrt(5)) / 2)


class PositionCode(NamedTuple):
    complement: bool
    """The absent offsets are listed, as they are fewer."""
    rice_bits: int
    low_bits: Buffer
    high_bits: Buffer

    def is_same(self, other: "PositionCode") -> bool:
        return (
            (self.complement, self.rice_bits) == (other.complement, other.rice_bits)
            and are_equal(self.low_bits, other.low_bits)
            and are_equal(self.high_bits, other.high_bits)
        )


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
    encode = _encode_compiled if effort.pays_off(len(offsets)) else _encode
    bits = rice_parameter(len(offsets) / span)
    return PositionCode(complement, bits, *encode(offsets, span, bits))


def _encode_compiled(offsets: NDArray[np.int64], span: int, bits: int) -> tuple[Buffer, Buffer]:
    from sparseshare.core.shares import position_kernels

    low = np.empty(low_bytes(len(offsets), bits), np.uint8)
    high = np.zeros(((span >> bits) + len(offsets)) // 64 + 1, np.uint64)
    used = position_kernels.encode(np.ascontiguousarray(offsets), bits, low, high)
    return bytes_of(low), bytes_of(high)[: -(-used // 8)]


def _encode(offsets: NDArray[np.int64], span: int, bits: int) -> tuple[Buffer, Buffer]:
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
    return b"".join(part.data for part in low), high.tobytes()


def check_code(code: PositionCode, entries: int, span: int) -> tuple[Any, ...]:
    """The code as the kernels take it. Only its last offset may still be out of range."""
    count, bits = span - entries if code.complement else entries, code.rice_bits
    # These bounds keep sums from overflowing, and the work in proportion to the input.
    if not 0 <= count <= entries or count << bits > span or len(code.low_bits) != low_bytes(count, bits):
        raise CorruptionError("a chunk's position code does not fit its entry count")
    high = bytes(code.high_bits).rstrip(b"\0")
    words = np.frombuffer(high + bytes(8 - len(high) % 8), np.uint64)
    if np.bitwise_count(words).sum() != count:
        raise CorruptionError("a chunk's position code lists the wrong number of entries")
    if count:
        zeros = 8 * (len(high) - 1) + high[-1].bit_length() - count
        check_range(zeros << bits < span)
    return np.frombuffer(memoryview(code.low_bits).toreadonly(), np.uint8), words, bits, count


def check_range(is_within: bool) -> None:
    if not is_within:
        raise CorruptionError("a chunk's positions run past its range")


def decode_positions(code: PositionCode, entries: int, span: int) -> NDArray[np.int64]:
    _, high, bits, count = checked = check_code(code, entries, span)
    if count and effort.pays_off(count):
        from sparseshare.core.shares import position_kernels

        offsets = np.empty(count, np.int64)
        check_range(position_kernels.decode(checked, span, offsets.view(np.uint64)))
    else:
        unary = np.unpackbits(high.view(np.uint8), bitorder="little").view(bool)
        offsets = np.flatnonzero(unary).astype(np.int64, copy=False)
        # Offset i is (unary position - i) * 2^bits + i + the low bits so far. Terms in i go into the sum.
        steps = _low_values(code.low_bits, count, bits)
        steps[1:] -= (1 << bits) - 1
        offsets <<= bits
        offsets += np.cumsum(steps, out=steps)
        check_range(not count or 0 <= offsets[-1] < span)
    return _others(offsets, span) if code.complement else offsets


def _low_values(low_bits: Buffer, count: int, bits: int) -> NDArray[np.int64]:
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
