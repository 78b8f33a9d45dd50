"""The position code of docs/format.md, one bit at a time."""

import math


def bits_of(data):
    return [byte >> i & 1 for byte in data for i in range(8)]


def bytes_of(bits):
    return bytes(sum(bit << i for i, bit in enumerate(bits[at : at + 8])) for at in range(0, len(bits), 8))


def low_size(count, k):
    return count * (k // 8) + (count + 7) // 8 * (k % 8)


def encode(offsets, span, k=None):
    """Gives complement, rice_bits, low_bits and high_bits."""
    complement = 2 * len(offsets) > span
    listed = sorted(set(range(span)) - set(offsets)) if complement else offsets
    if not listed:
        return complement, 0, b"", b""
    if k is None:
        golden = (1 + math.sqrt(5)) / 2
        k = max(0, 1 + math.floor(math.log2(math.log(golden) / -math.log1p(-len(listed) / span))))
    gaps = [offset - before - 1 for before, offset in zip([-1, *listed], listed, strict=False)]
    low = b"".join(bytes(gap >> 8 * j & 255 for gap in gaps) for j in range(k // 8))
    low += b"".join(bytes_of([gap >> bit & 1 for gap in gaps]) for bit in range(k - k % 8, k))
    high = bytes_of([bit for gap in gaps for bit in [0] * (gap >> k) + [1]])
    return complement, k, low, high


def decode(complement, k, low, high, entries, span):
    """Gives the offsets, or None for an invalid code."""
    count = span - entries if complement else entries
    if not 0 <= count <= entries or count * 2**k > span or len(low) != low_size(count, k):
        return None
    gaps, zeros = [], 0
    for bit in bits_of(high):
        if bit:
            gaps.append(zeros * 2**k)
        zeros = 0 if bit else zeros + 1
    if len(gaps) != count:
        return None
    listed, offset = [], -1
    for i, gap in enumerate(gaps):
        for j in range(k // 8):
            gap += low[j * count + i] << 8 * j
        for j in range(k % 8):
            byte = low[k // 8 * count + j * ((count + 7) // 8) + i // 8]
            gap += (byte >> i % 8 & 1) << (k - k % 8 + j)
        offset += gap + 1
        listed.append(offset)
    if offset >= span:
        return None
    return sorted(set(range(span)) - set(listed)) if complement else listed
