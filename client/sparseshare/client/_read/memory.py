"""How much memory a read needs, and its refusal where that is more than there is."""

import math
import mmap
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sparseshare.client._read.machine import memory_left
from sparseshare.client._util.text import shape_text
from sparseshare.core.errors import DenseOutOfMemoryError, OutOfMemoryError
from sparseshare.core.matrix.assembly import grown, sparse_bytes
from sparseshare.core.matrix.entries import Entries
from sparseshare.core.util.sizes import format_size

_NOT_WORTH_ASKING = 32 << 20


@dataclass
class Budget:
    """For one result. Linux grants memory that it lacks and kills whoever uses it, so this looks first."""

    name: str
    advice: str
    shape: tuple[int, ...]
    stored: np.dtype[Any]
    dtype: np.dtype[Any]
    dense: bool
    expected: int
    """Entries in the result. Unless it has every row, this assumes that rows are alike."""
    expected_gathered: int
    """Entries of a shuffled matrix that are held and sorted before the first goes into the result."""
    _counted: int = field(default=0, init=False)
    _gathered: int = field(default=0, init=False)

    def spend(self, build: Callable[[], Any]) -> Any:
        try:
            self._check()
            return build()
        except MemoryError:
            pass  # Raised from here, our error would keep the partial result alive in its context.
        raise self._refusal()

    def counted(self, pieces: Iterator[Entries]) -> Iterator[Entries]:
        for piece in pieces:
            self._counted += len(piece)
            self._check()
            yield piece

    def gathered(self, count: int) -> None:
        self._gathered = count
        self._check()

    @cached_property
    def _left(self) -> float:
        """Asked once, before the result has taken much."""
        return memory_left()

    def _check(self) -> None:
        entries = grown(self._counted) if self._counted > self.expected else self.expected
        size = self._result_bytes(entries)
        if self.dense:  # Pages of zeros take no memory until they are written.
            size = min(size, entries * mmap.PAGESIZE)
        if (needed := self._with_gathering(size)) > _NOT_WORTH_ASKING and needed > self._left:
            raise MemoryError

    def _result_bytes(self, entries: int) -> int:
        if self.dense:
            return math.prod(self.shape) * self.dtype.itemsize
        return sparse_bytes(self.shape, self.dtype, entries)

    def _with_gathering(self, result: int) -> int:
        count = max(self.expected_gathered, self._gathered)
        held = count * (8 + self.stored.itemsize)
        return max(result + held, 2 * held + 8 * count)  # The sort takes a copy and an order.

    def _refusal(self) -> OutOfMemoryError:
        needed = self._with_gathering(self._result_bytes(max(self.expected, self._counted)))
        outgrown = self._gathered > self.expected_gathered or (
            self._counted > self.expected and not self.dense
        )
        message = (
            f"reading {shape_text(self.shape)} of {self.name!r} as a {'dense' if self.dense else 'sparse'} "
            f"array needs {'at least' if outgrown else 'about'} {format_size(needed)}, which does not fit in "
            f"memory{f' ({format_size(self._left)} at most)' if needed > self._left else ''}: {self.advice}"
        )
        if not self.dense:
            return OutOfMemoryError(message)
        message += ". Or read it sparse"
        if self.dtype.itemsize == 2 and self.dtype.kind not in "iu":
            message += ", which for a 16-bit float takes dtype='float32'"
        return DenseOutOfMemoryError(message)
