"""The prime fields of 2^61 - 1 and 2^127 - 1 elements, and Shamir's scheme in them.

The last axis of an array has an element's one or two words, the lowest first. Sharing takes only additions.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise, starmap

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.crypto.randomness import Keystream

Elements = NDArray[np.uint64]


class Field(ABC):
    bits: int
    words: int

    @property
    def prime(self) -> int:
        return int(2**self.bits - 1)

    @abstractmethod
    def add(self, left: Elements, right: Elements) -> Elements: ...

    @abstractmethod
    def from_signed(self, integers: Elements) -> Elements:
        """From two's complement of the same width."""

    def uniform(self, stream: Keystream, shape: tuple[int, ...]) -> Elements:
        """The prime itself can come up, as a second zero. That is a bias of one in the field's size."""
        drawn: Elements = stream.words(math.prod(shape), np.uint64).reshape(shape)
        drawn[..., -1] >>= np.uint64(64 * self.words - self.bits)
        return drawn

    def shares(
        self,
        secret: Elements,
        colluders: int,
        stream: Keystream,
        add: Callable[[Elements, Elements], Elements] | None = None,
    ) -> Iterator[Elements]:
        """f(1), f(2) and so on, for a uniform polynomial of degree `colluders` with f(0) = secret.

        It is drawn by its forward differences, which are uniform exactly when its coefficients are.
        """
        differences = [secret, *(self.uniform(stream, secret.shape) for _ in range(colluders))]
        while True:
            differences[:-1] = starmap(add or self.add, pairwise(differences))
            yield differences[0]

    def weights(self, slots: Sequence[int], at: int) -> Elements:
        """Lagrange's, by which the shares of these slots give f(at). Slot i has f(i + 1)."""
        points = [slot + 1 for slot in slots]
        weights = (
            math.prod((at - other) * pow(point - other, -1, self.prime) for other in points if other != point)
            % self.prime
            for point in points
        )
        encoded = b"".join(weight.to_bytes(8 * self.words, "little") for weight in weights)
        return np.frombuffer(encoded, np.uint64).reshape(len(slots), self.words)


class _Narrow(Field):
    bits, words = 61, 1

    def add(self, left: Elements, right: Elements) -> Elements:
        total = left + right
        np.minimum(total, total - np.uint64(self.prime), out=total)  # Below the prime, that wraps around.
        return total

    def from_signed(self, integers: Elements) -> Elements:
        signed = integers.view(np.int64)
        folded = ((signed & self.prime) + (signed >> self.bits)).view(np.uint64)  # 2^61 is 1.
        np.minimum(folded, folded + np.uint64(self.prime), out=folded)  # Below zero, it has wrapped around.
        np.minimum(folded, folded - np.uint64(self.prime), out=folded)
        return folded


class _Wide(Field):
    bits, words = 127, 2

    def add(self, left: Elements, right: Elements) -> Elements:
        total = left + right
        low, high = total[..., 0], total[..., 1]
        high += low < left[..., 0]
        overflow = self._take_top_bit(high)  # 2^127 is 1.
        low += overflow
        high += low < overflow
        return total

    def from_signed(self, integers: Elements) -> Elements:
        elements = integers.copy()
        low, high = elements[..., 0], elements[..., 1]
        borrow = low < high >> np.uint64(63)
        low -= self._take_top_bit(high)  # There it stands for -2^127, which is -1.
        high -= borrow
        return elements

    def _take_top_bit(self, high: Elements) -> Elements:
        top = high >> np.uint64(63)
        high &= np.uint64(2**63 - 1)
        return top


FIELDS: Mapping[int, Field] = {field.words: field for field in (_Narrow(), _Wide())}
