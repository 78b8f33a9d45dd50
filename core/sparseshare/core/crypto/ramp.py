"""Ramp secret sharing of bytes over GF(2^8), as values of one polynomial.

Share i is the value at x = i, and the j-th part of the secret is the value at x = 255 - j.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.crypto.randomness import Keystream

Bytes = NDArray[np.uint8]
_REDUCTION = 0x1D  # x^8 = x^4 + x^3 + x^2 + 1


def _logarithms() -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    powers = [1]
    for _ in range(254):
        powers.append((powers[-1] << 1 & 0xFF) ^ (_REDUCTION if powers[-1] & 0x80 else 0))
    logs = np.zeros(256, np.int64)
    logs[powers] = np.arange(255)
    return np.array(powers), logs


_POWER, _LOG = _logarithms()


def split(parts: Sequence[Bytes], noise: Sequence[Bytes], nodes: int) -> list[Bytes]:
    """Any len(noise) of the shares are independent of `parts`, and len(parts) more rebuild them."""
    known = {255 - j: part for j, part in enumerate(parts)} | dict(enumerate(noise))
    return evaluate(known, range(nodes))


def split_bytes(secret: bytes, parts: int, colluders: int, nodes: int, stream: Keystream) -> list[bytes]:
    """`split` for a secret whose length is a multiple of `parts`."""
    rows = np.frombuffer(secret, np.uint8).reshape(parts, -1)
    noise = [stream.words(rows.shape[1], np.uint8) for _ in range(colluders)]
    return [share.tobytes() for share in split(list(rows), noise, nodes)]


def combine(shares: Mapping[int, bytes], parts: int) -> bytes:
    """The secret, from exactly as many shares as it takes."""
    return b"".join(part.data for part in evaluate(_arrays(shares), range(255, 255 - parts, -1)))


def recover_share(shares: Mapping[int, bytes], number: int) -> bytes:
    """One share from the others, without forming the secret."""
    return evaluate(_arrays(shares), [number])[0].tobytes()


def evaluate(known: Mapping[int, Bytes], points: Sequence[int]) -> list[Bytes]:
    """The polynomial of least degree through `known`, at each of `points`."""
    values = list(known.values())
    return [known[x] if x in known else _weighted_sum(_lagrange(tuple(known), x), values) for x in points]


def _arrays(shares: Mapping[int, bytes]) -> dict[int, Bytes]:
    return {number: np.frombuffer(share, np.uint8) for number, share in sorted(shares.items())}


@lru_cache(maxsize=1024)
def _lagrange(known: tuple[int, ...], x: int) -> tuple[int, ...]:
    xs = np.array(known)
    above = _LOG[xs ^ x].sum() - _LOG[xs ^ x]
    below = _LOG[xs[:, None] ^ xs].sum(axis=1)  # The diagonal adds _LOG[0], which is 0.
    return tuple(_POWER[(above - below) % 255].tolist())


def _weighted_sum(weights: Sequence[int], values: Sequence[Bytes]) -> Bytes:
    """Horner's rule over the weights' bits: SIMD adds and XORs, which outrun table look-ups."""
    total = np.zeros_like(values[0])
    carry = np.empty_like(total)
    for bit in reversed(range(max(weights).bit_length())):
        np.less(total.view(np.int8), 0, out=carry.view(bool))
        carry *= np.uint8(_REDUCTION)
        total += total
        total ^= carry
        for weight, value in zip(weights, values, strict=True):
            if weight >> bit & 1:
                total ^= value
    return total
