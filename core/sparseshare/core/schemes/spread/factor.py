"""A node's share of a square, times its share of a vector.

The vector is far larger than a processor's cache. So positions are kept by tile, and only one tile's part of
the vector and of the product is in use at a time.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute import lanes
from sparseshare.core.compute.words import WordMatrix
from sparseshare.core.errors import CorruptionError
from sparseshare.core.matrix.entries import CsrPart
from sparseshare.core.schemes.spread.square import TILE_BITS, Square
from sparseshare.core.shares.chunks import Chunk

_SLAB_POSITIONS = 1 << 21
_SLAB_ROWS = 1 << 16


class Slab(NamedTuple):
    """Consecutive rows. Within each tile, positions are in the order of their rows."""

    first_row: int
    ends: NDArray[np.int64]
    """Of each tile's positions."""
    places: NDArray[np.uint16]
    """Pairs of the row within the slab and the column within the tile."""
    values: NDArray[np.uint64]

    def tiles(self) -> Iterator[tuple[int, slice]]:
        """Each one's first column and positions."""
        for tile, (start, end) in enumerate(pairwise([0, *self.ends.tolist()])):
            yield tile << TILE_BITS, slice(start, end)


@dataclass(frozen=True)
class SquareFactor:
    square: Square
    blocks: range
    words: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.square.side, self.square.side

    @property
    def word_counts(self) -> Collection[int]:
        return (self.words,)

    def decoded_bytes(self, entries: int) -> int:
        return (4 + 8 * self.words) * entries

    def slabs(self, chunks: Iterable[Chunk]) -> Iterator[Slab]:
        side, width = self.square
        height = min(max(_SLAB_POSITIONS // width, 1), _SLAB_ROWS)
        room = min(height + self.square.block_rows(self.words), side)
        columns, values = np.empty((room, width), np.int32), np.empty((room, width, self.words), np.uint64)
        first = held = 0
        for number, chunk in enumerate(chunks):
            rows = min(self.square.block_rows(self.words), side - first - held)
            self._decode(chunk, number, columns[held : held + rows], values[held : held + rows])
            held += rows
            while held >= height or (held and first + held == side):
                taken = min(held, height)
                yield tiled(first, columns[:taken].view(np.uint32), values[:taken], side)
                first, held = first + taken, held - taken
                columns[:held], values[:held] = columns[taken : taken + held], values[taken : taken + held]
        if first != side:
            raise CorruptionError("a sub-share is incomplete")

    def multiply(self, slabs: Iterable[Slab], vectors: WordMatrix, transpose: bool) -> WordMatrix:
        from sparseshare.core.schemes.spread import field_kernels as kernels
        from sparseshare.core.util.jit import frozen

        operands = frozen(lanes.grouped(vectors))
        if self.words == 1:
            add_tile = kernels.add_narrow_tile if operands.shape[-1] == 1 else kernels.add_narrow_lanes
        else:
            add_tile = kernels.add_wide_tile
        products = lanes.aligned_zeros(*operands.shape)
        for slab in slabs:
            rows = slice(slab.first_row, None)
            for operand, product in zip(operands, products, strict=True):
                for first_column, tile in slab.tiles():
                    columns = slice(first_column, None)
                    inner, outer = (rows, columns) if transpose else (columns, rows)
                    places, values = slab.places[tile].ravel(), slab.values[tile].ravel()
                    add_tile(places, values, operand[inner].ravel(), product[outer].ravel(), transpose)
        return lanes.ungrouped(products, *vectors.shape[1:])

    def _decode(
        self, chunk: Chunk, number: int, columns: NDArray[np.int32], values: NDArray[np.uint64]
    ) -> None:
        (side, width), rows = self.square, len(columns)
        layout = (chunk.block, chunk.start, chunk.span, chunk.entries, chunk.widths)
        if not rows or layout != (self.blocks[number], 0, rows * side, rows * width, (8,) * self.words):
            raise CorruptionError(f"block {chunk.block} of {chunk.sub_share} does not fit its manifest")
        counts = np.zeros(rows, np.int64)
        chunk.decode().write(CsrPart(side, counts, columns.ravel(), tuple(values.reshape(-1, self.words).T)))
        if (counts != width).any():
            raise CorruptionError(f"block {chunk.block} of {chunk.sub_share} has rows of unequal width")


def tiled(first_row: int, columns: NDArray[np.uint32], values: NDArray[np.uint64], side: int) -> Slab:
    from sparseshare.core.schemes.spread import field_kernels as kernels

    slab = Slab(
        first_row,
        ends=np.zeros(-(-side >> TILE_BITS), np.int64),
        places=np.empty((columns.size, 2), np.uint16),
        values=np.empty((columns.size, values.shape[-1]), np.uint64),
    )
    kernels.sort_by_tile(columns, values, slab.ends, slab.places, slab.values)
    return slab
