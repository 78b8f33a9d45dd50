"""A matrix that stays in its file, to be read a few rows at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sparseshare.client._files.reading import Reading
from sparseshare.client._files.source import open_bytes
from sparseshare.client._labels import Labels

LEAST_STREAMED_BYTES = 32 << 20
"""A shorter text is held in memory, which spares a second reading."""


@dataclass(frozen=True)
class RowStream:
    """What a first reading of the whole file has found. It has also met any error in it."""

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    nonzeros: int
    blocks: Callable[[], Iterator[Any]]
    """Reads the file again, and gives consecutive blocks of rows."""
    is_symmetric: bool = False
    """Whether the pattern is."""
    labels: Labels = field(default_factory=Labels)
    notes: tuple[str, ...] = ()
    ndim = 2


def should_stream(reading: Reading) -> bool:
    is_vector = reading.shape is not None and len(reading.shape) == 1
    if not reading.may_stream or reading.is_trial or is_vector:
        return False
    with open_bytes(reading.path) as file:
        left = LEAST_STREAMED_BYTES
        while left > 0 and (chunk := file.read(min(left, 1 << 20))):
            left -= len(chunk)
    return left <= 0


class Symmetry:
    """Whether a pattern equals its transpose, by a sum of hashes that takes no memory."""

    def __init__(self) -> None:
        self._difference = 0
        self._is_diagonal = True

    def add(self, rows: Any, columns: Any) -> None:
        self._is_diagonal = self._is_diagonal and bool((rows == columns).all())
        self._difference += _sum_of_hashes(rows, columns) - _sum_of_hashes(columns, rows)

    @property
    def holds(self) -> bool:
        return not self._is_diagonal and self._difference % 2**64 == 0


def _sum_of_hashes(first: Any, second: Any) -> int:
    odd = np.uint64(0x9E3779B97F4A7C15)
    mixed = (first.astype(np.uint64) * odd + second.astype(np.uint64)) * odd
    mixed ^= mixed >> np.uint64(31)
    return int((mixed * mixed).sum())
