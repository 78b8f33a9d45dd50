"""The groups that entries are added in."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.crypto.randomness import Keystream
from sparseshare.core.matrix.planes import Planes, assign


class Alphabet(Protocol):
    @property
    def size(self) -> int: ...
    def uniform(self, stream: Keystream, count: int) -> Planes: ...
    def add(self, left: Planes, right: Planes) -> Planes: ...
    def subtract(self, left: Planes, right: Planes) -> Planes: ...


class Words:
    """Tuples of machine words, each of which wraps around by itself."""

    def __init__(self, widths: tuple[int, ...]) -> None:
        self.widths = widths
        self.size: int = 2 ** (8 * sum(widths))

    def uniform(self, stream: Keystream, count: int) -> Planes:
        return tuple(stream.words(count, f"u{width}") for width in self.widths)

    def add(self, left: Planes, right: Planes) -> Planes:
        return tuple(map(np.add, left, right))

    def subtract(self, left: Planes, right: Planes) -> Planes:
        return tuple(map(np.subtract, left, right))


class WideWords(Words):
    """The same, but the last two words are the low and the high half of one."""

    def add(self, left: Planes, right: Planes) -> Planes:
        *others, low, high = super().add(left, right)
        return (*others, low, high + (low < left[-2]))

    def subtract(self, left: Planes, right: Planes) -> Planes:
        *others, low, high = super().subtract(left, right)
        return (*others, low, high - (left[-2] < right[-2]))


class Residues:
    """The integers modulo any q, as 64-bit limbs with the lowest first."""

    def __init__(self, modulus: int) -> None:
        self.size = modulus
        self._bits = (modulus - 1).bit_length()
        self._count = -(-self._bits // 64)

    def limbs(self, number: int) -> Planes:
        return tuple(np.array([(number >> 64 * i) % 2**64], np.uint64) for i in range(self._count))

    def uniform(self, stream: Keystream, count: int) -> Planes:
        masks = self.limbs(2**self._bits - 1)
        drawn = tuple(stream.words(count, np.uint64) & mask for mask in masks)
        too_large = np.flatnonzero(_borrowing_subtract(self.limbs(self.size - 1), drawn)[1])
        if too_large.size:
            assign(drawn, too_large, self.uniform(stream, too_large.size))
        return drawn

    def add(self, left: Planes, right: Planes) -> Planes:
        return self.subtract(left, self.subtract(self.limbs(0), right))

    def subtract(self, left: Planes, right: Planes) -> Planes:
        difference, negative = _borrowing_subtract(left, right)
        return _borrowing_subtract(difference, tuple(limb * negative for limb in self.limbs(-self.size)))[0]


def _borrowing_subtract(left: Planes, right: Planes) -> tuple[Planes, NDArray[np.bool_]]:
    borrow = np.zeros(1, bool)
    limbs = []
    for a, b in zip(left, right, strict=True):
        limbs.append(a - b - borrow)
        borrow = (a < b) | ((a == b) & borrow)
    return tuple(limbs), borrow
