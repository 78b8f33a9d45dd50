"""Secret permutations of an axis of any length."""

from functools import cached_property
from typing import Any

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import NDArray

from sparseshare.core.crypto.keys import Keys
from sparseshare.core.crypto.randomness import Keystream
from sparseshare.core.matrix.entries import Entries, in_order
from sparseshare.core.matrix.sources import SortedSource, Source

Indices = NDArray[np.int64]

_LONGEST_TABLE = 1 << 20
_ROUNDS = 10


class Permutation:
    """A table for a short axis, where Feistel networks are weak, and a Feistel network for a long one."""

    def __init__(self, key: bytes, length: int) -> None:
        self._key = key
        self._length = length
        self._half = ((length - 1).bit_length() + 1) // 2

    def forward(self, indices: Indices) -> Indices:
        """Where each index is stored."""
        return self._tables[0].take(indices) if self._length <= _LONGEST_TABLE else self._walk(indices, False)

    def inverse(self, indices: Indices) -> Indices:
        return self._tables[1].take(indices) if self._length <= _LONGEST_TABLE else self._walk(indices, True)

    @cached_property
    def _tables(self) -> tuple[Indices, Indices]:
        forward = np.argsort(Keystream(self._key).words(self._length, "<u8"), kind="stable")
        inverse = np.empty_like(forward)
        inverse[forward] = np.arange(self._length)
        return forward, inverse

    def _walk(self, indices: Indices, backward: bool) -> Indices:
        """Apply the network until each index is back on the axis."""
        words = self._feistel(indices.astype(np.uint64), backward)
        outside = np.flatnonzero(words >= self._length)
        while outside.size:
            words[outside] = again = self._feistel(words[outside], backward)
            outside = outside.compress(again >= self._length)
        return words.astype(np.int64)

    def _feistel(self, words: NDArray[np.uint64], backward: bool) -> NDArray[Any]:
        half, mask = np.uint64(self._half), np.uint64(2**self._half - 1)
        cipher = Cipher(algorithms.AES(self._key), modes.ECB()).encryptor()
        halves = [words >> half, words & mask]
        blocks = np.empty((len(words), 2), "<u8")
        for turn in reversed(range(_ROUNDS)) if backward else range(_ROUNDS):
            blocks[:, 0], blocks[:, 1] = halves[1 - turn % 2], turn
            halves[turn % 2] ^= np.frombuffer(cipher.update(blocks.tobytes()), "<u8")[::2] & mask
        return np.asarray(halves[0] << half | halves[1])


class Shuffle:
    """Independent permutations of a matrix's rows and columns."""

    def __init__(self, keys: Keys, rows: int, columns: int) -> None:
        self.rows = Permutation(keys.permutation("rows"), rows)
        self.columns = Permutation(keys.permutation("columns"), columns)
        self._width = columns

    def arranged(self, source: Source) -> Source:
        """A whole matrix in the order in which it is stored."""
        pieces = list(source.pieces())
        positions = np.concatenate([self.stored_positions(piece) for piece in pieces])
        planes = tuple(map(np.concatenate, zip(*(piece.planes for piece in pieces), strict=True)))
        return SortedSource(source.shape, source.dtype, in_order(pieces[-1].stop, positions, planes))

    def stored_positions(self, entries: Entries) -> Indices:
        rows, columns = entries.coordinates(self._width)
        return self.rows.forward(rows) * self._width + self.columns.forward(columns)

    def original_positions(self, entries: Entries) -> Indices:
        rows, columns = entries.coordinates(self._width)
        return self.rows.inverse(rows) * self._width + self.columns.inverse(columns)
