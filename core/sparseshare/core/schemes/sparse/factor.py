"""A panel times vectors, modulo 2^64 or 2^128. A node runs this, and so does a client that stands in."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute import lanes
from sparseshare.core.compute.words import WORDS, WordMatrix
from sparseshare.core.errors import CorruptionError
from sparseshare.core.matrix.entries import CsrPart, Entries
from sparseshare.core.matrix.shapes import operand_and_product
from sparseshare.core.schemes.contents import Contents
from sparseshare.core.schemes.products import Panel
from sparseshare.core.shares.chunks import MAX_CHUNK_ENTRIES, Chunk
from sparseshare.core.theory.placement import sub_share_rows
from sparseshare.core.util import effort

_SLAB_ENTRIES = 1 << 21


@dataclass(frozen=True)
class Slab:
    """Rows of a sub-share, from `first_row` on. A long row may continue in the next slab."""

    first_row: int
    matrix: Any
    """CSR, of the low words."""
    high_words: NDArray[np.uint64] | None


@dataclass(frozen=True)
class SparseFactor:
    shape: tuple[int, int]
    blocks: range
    words: int

    @classmethod
    def of(cls, contents: Contents, panel: Panel) -> "SparseFactor":
        runs = contents.segments[contents.places[panel.segment]].runs
        height = sub_share_rows(runs, contents.placement.nodes)[panel.sub_share.number]
        blocks = range(runs[0].first_block, runs[-1].first_block + runs[-1].blocks) if runs else range(0)
        return cls((height, contents.columns), blocks, WORDS[contents.policy.precision])

    @property
    def word_counts(self) -> Collection[int]:
        """The low words alone give the product modulo 2^64, which is enough for exact integers."""
        return range(1, self.words + 1)

    def decoded_bytes(self, entries: int) -> int:
        return (4 + 8 * self.words) * entries + 4 * self.shape[0]

    def slabs(self, chunks: Iterable[Chunk]) -> Iterator[Slab]:
        """The last planes of a whole panel, as CSR matrices of bounded size."""
        height, width = self.shape
        origin = covered = 0
        block, stack = -1, _Stack(self)
        for chunk in chunks:
            if (
                chunk.widths[-self.words :] != (8,) * self.words
                or origin + chunk.start + chunk.span > height * width
            ):
                raise CorruptionError(f"block {chunk.block} of {chunk.sub_share} does not fit its manifest")
            if chunk.start != covered or (chunk.block != block if covered else chunk.block <= block):
                raise CorruptionError(f"a chunk of {chunk.sub_share} is missing or out of place")
            block, covered = chunk.block, 0 if chunk.last else chunk.start + chunk.span
            if chunk.entries:
                stack.add(chunk.decode(slice(-self.words, None)).moved(origin))
            if chunk.last:
                origin += chunk.start + chunk.span
            if stack.count >= _SLAB_ENTRIES:
                yield stack.take()
        if origin != height * width:
            raise CorruptionError("a sub-share is incomplete")
        if stack.count:
            yield stack.take()

    def multiply(self, slabs: Iterable[Slab], vectors: WordMatrix, transpose: bool) -> WordMatrix:
        _, length = operand_and_product(self.shape, transpose)
        if vectors.shape[-1] == 2:
            operands, add_product = lanes.grouped(vectors), _add_wide
        elif effort.has_paid_off():
            operands, add_product = lanes.grouped(vectors), _add_narrow
        else:
            operands, add_product = vectors[None, ..., 0], _add_by_scipy
        products = lanes.aligned_zeros(len(operands), length, *operands.shape[2:])
        for slab in slabs:
            rows = slice(slab.first_row, slab.first_row + slab.matrix.shape[0])
            inner, outer = (rows, slice(None)) if transpose else (slice(None), rows)
            for operand, product in zip(operands, products, strict=True):
                add_product(slab, operand[inner], product[outer], transpose)
        return lanes.ungrouped(products, *vectors.shape[1:])


def _add_by_scipy(slab: Slab, vectors: WordMatrix, product: WordMatrix, transpose: bool) -> None:
    product += (slab.matrix.T if transpose else slab.matrix) @ vectors


def _add_narrow(slab: Slab, vectors: WordMatrix, product: WordMatrix, transpose: bool) -> None:
    from sparseshare.core.compute import kernels
    from sparseshare.core.util.jit import frozen

    kernel = kernels.add_narrow if vectors.shape[1] == 1 else kernels.add_lanes
    kernel(*_indices(slab), slab.matrix.data, frozen(vectors).ravel(), product.ravel(), transpose)


def _indices(slab: Slab) -> tuple[NDArray[Any], NDArray[Any]]:
    """Unsigned, which spares a kernel the test for negative ones."""
    indptr, columns = (each.view(f"u{each.itemsize}") for each in (slab.matrix.indptr, slab.matrix.indices))
    return indptr, columns


def _add_wide(slab: Slab, vectors: WordMatrix, product: WordMatrix, transpose: bool) -> None:
    from sparseshare.core.compute import kernels
    from sparseshare.core.util.jit import frozen

    assert slab.high_words is not None
    planes = slab.matrix.data, slab.high_words
    kernels.add_wide(*_indices(slab), *planes, frozen(vectors).ravel(), product.ravel(), transpose)


class _Stack:
    """The next slab. Entries are decoded straight into its arrays, whose unused end takes no memory."""

    def __init__(self, factor: SparseFactor) -> None:
        height, self._width = factor.shape
        self._words, self._room = factor.words, min(_SLAB_ENTRIES + MAX_CHUNK_ENTRIES, height * self._width)
        self._counts = np.zeros(height, np.int64)
        self.count = 0

    def add(self, entries: Entries) -> None:
        if not self.count:
            self._first_row = entries.start // self._width
            self._columns = np.empty(self._room, np.int32)
            self._planes = [np.empty(self._room, np.uint64) for _ in range(self._words)]
        own = slice(self.count, self.count + len(entries))
        planes = tuple(plane[own] for plane in self._planes)
        entries.write(CsrPart(self._width, self._counts, self._columns[own], planes))
        self.count, self._stop_row = own.stop, -(-entries.stop // self._width)

    def take(self) -> Slab:
        from scipy import sparse  # A node that only stores never loads scipy.

        counts = self._counts[self._first_row : self._stop_row]
        indptr = np.zeros(len(counts) + 1, np.int32)
        np.cumsum(counts, out=indptr[1:])
        self._columns.resize(self.count, refcheck=False)
        for plane in self._planes:
            plane.resize(self.count, refcheck=False)
        words, *high_words = self._planes
        matrix = sparse.csr_array((words, self._columns, indptr), shape=(len(counts), self._width))
        counts[-1] = self.count = 0  # That row may go on in the next slab.
        return Slab(self._first_row, matrix, high_words[0] if high_words else None)
