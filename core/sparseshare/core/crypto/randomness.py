"""Cryptographic random streams, and the keys that they and the tags are derived from."""

import math
from typing import Any

import numpy as np
from blake3 import blake3
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import DTypeLike, NDArray

KEY_BYTES = 32
_ZEROS = memoryview(bytes(1 << 18))


def derive(key: bytes, purpose: str, size: int = KEY_BYTES) -> bytes:
    """A key that serves one purpose alone."""
    return blake3(f"sparseshare 1 {purpose}".encode(), key=key).digest(size)


class Keystream:
    """AES-256 in counter mode. One key gives one stream, which is how a retry repeats its shares."""

    def __init__(self, key: bytes) -> None:
        self._cipher = Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor()

    @classmethod
    def for_figures(cls, seed: int) -> "Keystream":
        """A predictable stream: never for shares that leave the process."""
        return cls(blake3(str(seed).encode()).digest())

    def words(self, count: int, dtype: DTypeLike) -> NDArray[Any]:
        size = count * np.dtype(dtype).itemsize
        stream = np.empty(size + 16, np.uint8)  # The cipher wants a block of slack.
        for at in range(0, size, len(_ZEROS)):
            self._cipher.update_into(_ZEROS[: size - at], stream[at:].data)
        return stream[:size].view(dtype)

    def scatter(self, span: int, rate: float) -> NDArray[Any]:
        """Offsets below `span`, each present with chance `rate`: unsorted, and some of them repeated.

        A Poisson number of uniform integers hits each offset independently. Gaps computed from floats would
        fall on a lattice in a wide matrix, and mark the entries off the lattice as real.
        """
        if rate >= 1:
            return np.arange(span)
        if rate > 0.25:
            return np.flatnonzero(self.words(span, np.uint64) < np.uint64(int(rate * 2**64)))
        if rate <= 0 or span == 0:
            return np.empty(0, np.uint32)
        word = np.dtype(np.uint32 if span < 2**31 else np.uint64)
        universe = 2 ** (8 * word.itemsize)
        width = min(universe // span, universe - 1)
        # One draw from a generator seeded for it alone is as unpredictable as its seed.
        count = np.random.default_rng(self.words(8, np.uint32)).poisson(-math.log1p(-rate) * universe / width)
        offsets = self.words(int(count), word) // word.type(width)
        inside: NDArray[Any] = offsets[offsets < span]
        return inside
