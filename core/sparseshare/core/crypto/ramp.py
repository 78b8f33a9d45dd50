"""Ramp secret sharing of bytes over GF(2^8), as values of one polynomial.

Share i is the value at x = i, and the j-th part of the secret is the value at x = 255 - j.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.crypto.randomness import Keystream
from sparseshare.core.util import effort
from sparseshare.core.util.buffers import Buffer, bytes_of

Bytes = NDArray[np.uint8]
_BYTES_LIKE_AN_ENTRY = 16  # In the time that a kernel saves.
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
    return [*noise, *_evaluate(known, range(len(noise), nodes))]


def split_bytes(secret: Buffer, parts: int, colluders: int, nodes: int, stream: Keystream) -> list[Buffer]:
    """`split` for a secret whose length is a multiple of `parts`."""
    rows = np.frombuffer(secret, np.uint8).reshape(parts, -1)
    noise = [stream.words(rows.shape[1], np.uint8) for _ in range(colluders)]
    return list(map(bytes_of, split(list(rows), noise, nodes)))


def combine(shares: Mapping[int, Buffer], parts: int) -> Buffer:
    """The secret, from exactly as many shares as it takes."""
    return bytes_of(_evaluate(_arrays(shares), range(255, 255 - parts, -1)).ravel())


def recover_share(shares: Mapping[int, Buffer], number: int) -> Buffer:
    """One share from the others, without forming the secret."""
    return shares[number] if number in shares else bytes_of(_evaluate(_arrays(shares), [number])[0])


def _evaluate(known: Mapping[int, Bytes], points: Sequence[int]) -> Bytes:
    """The polynomial of least degree through `known`, with a row for each of these other points."""
    values = list(known.values())
    (length,) = set(map(len, values))
    weights = tuple(_lagrange(tuple(known), x) for x in points)
    totals = np.empty((len(points), length), np.uint8)
    if effort.pays_off(totals.size // _BYTES_LIKE_AN_ENTRY):
        from sparseshare.core.crypto.ramp_kernel import weighted_sums
        from sparseshare.core.util.jit import frozen

        weighted_sums(_tables(weights), tuple(map(frozen, values)), totals)
    else:
        for own, total in zip(weights, totals, strict=True):
            _weighted_sum(own, values, total)
    return totals


def _arrays(shares: Mapping[int, Buffer]) -> dict[int, Bytes]:
    return {number: np.frombuffer(share, np.uint8) for number, share in sorted(shares.items())}


@lru_cache(maxsize=1024)
def _lagrange(known: tuple[int, ...], x: int) -> tuple[int, ...]:
    xs = np.array(known)
    above = _LOG[xs ^ x].sum() - _LOG[xs ^ x]
    below = _LOG[xs[:, None] ^ xs].sum(axis=1)  # The diagonal adds _LOG[0], which is 0.
    return tuple(_POWER[(above - below) % 255].tolist())


@lru_cache(maxsize=16)
def _tables(weights: tuple[tuple[int, ...], ...]) -> Bytes:
    """Each weight's multiples of every low half of a byte, and of every high half. No weight is zero."""
    halves = np.arange(16) << np.array([[0], [4]])
    multiples = _POWER[(_LOG[np.array(weights)][..., None, None] + _LOG[halves]) % 255]
    return np.ascontiguousarray(multiples * (halves != 0), np.uint8)


def _weighted_sum(weights: Sequence[int], values: Sequence[Bytes], total: Bytes) -> None:
    """Horner's rule over the weights' bits: SIMD adds and XORs, which outrun table look-ups."""
    carry, total[:] = np.empty_like(total), 0
    for bit in reversed(range(max(weights).bit_length())):
        np.less(total.view(np.int8), 0, out=carry.view(bool))
        carry *= np.uint8(_REDUCTION)
        total += total
        total ^= carry
        for weight, value in zip(weights, values, strict=True):
            if weight >> bit & 1:
                total ^= value
