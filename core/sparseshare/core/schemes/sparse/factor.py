"""A sub-share times vectors, modulo 2^64. A node runs this, and so does a client that has to stand in."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.errors import CorruptionError
from sparseshare.core.matrix.shapes import operand_and_product
from sparseshare.core.schemes.products import WordMatrix
from sparseshare.core.shares.chunks import Chunk

_SLAB_ENTRIES = 1 << 21


@dataclass(frozen=True)
class Slab:
    """Rows of a sub-share, from `first_row` on. A long row may continue in the next slab."""

    first_row: int
    matrix: Any


@dataclass(frozen=True)
class SparseFactor:
    shape: tuple[int, int]

    def decoded_bytes(self, entries: int) -> int:
        return 12 * entries + 4 * self.shape[0]

    def slabs(self, chunks: Iterable[Chunk]) -> Iterator[Slab]:
        """The last plane of a whole sub-share, as CSR matrices of bounded size."""
        height, width = self.shape
        origin = covered = held_entries = 0
        block = -1
        parts: list[tuple[NDArray[Any], ...]] = []
        for chunk in chunks:
            if chunk.widths[-1] != 8 or origin + chunk.start + chunk.span > height * width:
                raise CorruptionError(f"block {chunk.block} of {chunk.sub_share} does not fit its manifest")
            if chunk.start != covered or (chunk.block != block if covered else chunk.block <= block):
                raise CorruptionError(f"a chunk of {chunk.sub_share} is missing or out of place")
            block, covered = chunk.block, 0 if chunk.last else chunk.start + chunk.span
            if chunk.entries:
                entries = chunk.decode().moved(origin)
                rows, columns = entries.coordinates(width)
                parts.append((rows.astype(np.int32), columns.astype(np.int32), entries.planes[-1]))
                held_entries += chunk.entries
            if chunk.last:
                origin += chunk.start + chunk.span
            if held_entries >= _SLAB_ENTRIES:
                yield _stack(parts, width)
                parts, held_entries = [], 0
        if origin != height * width:
            raise CorruptionError("a sub-share is incomplete")
        if parts:
            yield _stack(parts, width)

    def multiply(self, slabs: Iterable[Slab], vectors: WordMatrix, transpose: bool) -> WordMatrix:
        _, length = operand_and_product(self.shape, transpose)
        product = np.zeros((length, vectors.shape[1]), np.uint64)
        for slab in slabs:
            rows = slice(slab.first_row, slab.first_row + slab.matrix.shape[0])
            if transpose:
                product += slab.matrix.T @ vectors[rows]
            else:
                product[rows] += slab.matrix @ vectors
        return product


def _stack(parts: list[tuple[NDArray[Any], ...]], width: int) -> Slab:
    from scipy import sparse  # A node that only stores never loads scipy.

    rows, columns, words = map(np.concatenate, zip(*parts, strict=True))
    first, last = int(rows[0]), int(rows[-1])
    indptr = np.searchsorted(rows, np.arange(first, last + 2, dtype=np.int32)).astype(np.int32)
    return Slab(first, sparse.csr_array((words, columns, indptr), shape=(last + 1 - first, width)))
