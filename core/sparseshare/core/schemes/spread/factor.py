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

from sparseshare.core.compute.words import WordMatrix
from sparseshare.core.errors import CorruptionError
from sparseshare.core.schemes.spread.square import TILE_BITS, Square
from sparseshare.core.shares.chunks import Chunk

_SLAB_POSITIONS = 1 << 21
_SLAB_ROWS = 1 << 16


class Slab(NamedTuple):
    """Consecutive rows. Within each tile, positions are in the order of their rows."""

    first_row: int
    tile_ends: NDArray[np.int64]
    places: NDArray[np.uint16]
    """Pairs of the row within the slab and the column within the tile."""
    values: NDArray[np.uint64]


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
        width = self.square.width
        height = min(max(_SLAB_POSITIONS // width, 1), _SLAB_ROWS)
        columns, values = (
            np.empty((height, width), np.uint32),
            np.empty((height, width, self.words), np.uint64),
        )
        first = held = 0
        for block_columns, block_values in self._rows(chunks):
            while taken := min(len(block_columns), height - held):
                columns[held : held + taken], block_columns = np.split(block_columns, [taken])
                values[held : held + taken], block_values = np.split(block_values, [taken])
                held += taken
                if held == height or first + held == self.square.side:
                    yield tiled(first, columns[:held], values[:held], self.square.side)
                    first, held = first + held, 0

    def multiply(self, slabs: Iterable[Slab], vectors: WordMatrix, transpose: bool) -> WordMatrix:
        from sparseshare.core.schemes.spread import field_kernels as kernels

        operands = np.ascontiguousarray(vectors.swapaxes(0, 1)).reshape(vectors.shape[1], -1)
        operands.flags.writeable = False  # One kind of array, and so one compilation.
        products = np.zeros(operands.shape, np.uint64)
        add_tile = kernels.add_narrow_tile if self.words == 1 else kernels.add_wide_tile
        for slab in slabs:
            rows = slice(slab.first_row * self.words, None)
            for operand, product in zip(operands, products, strict=True):
                for number, (start, end) in enumerate(pairwise([0, *slab.tile_ends.tolist()])):
                    columns = slice((number << TILE_BITS) * self.words, None)
                    inner, outer = (rows, columns) if transpose else (columns, rows)
                    places, values = slab.places[start:end].ravel(), slab.values[start:end].ravel()
                    add_tile(places, values, operand[inner], product[outer], transpose)
        return np.ascontiguousarray(products.reshape(len(products), -1, self.words).swapaxes(0, 1))

    def _rows(self, chunks: Iterable[Chunk]) -> Iterator[tuple[NDArray[np.int64], NDArray[np.uint64]]]:
        side, width = self.square
        height, first = self.square.block_rows(self.words), 0
        for number, chunk in enumerate(chunks):
            rows = min(height, side - first)
            layout = (chunk.block, chunk.start, chunk.span, chunk.entries, chunk.widths)
            if rows <= 0 or layout != (self.blocks[number], 0, rows * side, rows * width, (8,) * self.words):
                raise CorruptionError(f"block {chunk.block} of {chunk.sub_share} does not fit its manifest")
            entries = chunk.decode()
            columns = entries.offsets.reshape(rows, width)
            columns -= np.arange(rows)[:, None] * side
            if columns[:, 0].min() < 0 or columns[:, -1].max() >= side:  # The kernels trust their indices.
                raise CorruptionError(f"block {chunk.block} of {chunk.sub_share} has rows of unequal width")
            values = entries.planes[0] if self.words == 1 else np.stack(entries.planes, axis=-1)
            yield columns, values.reshape(rows, width, -1)
            first += rows
        if first != side:
            raise CorruptionError("a sub-share is incomplete")


def tiled(first_row: int, columns: NDArray[np.uint32], values: NDArray[np.uint64], side: int) -> Slab:
    from sparseshare.core.schemes.spread import field_kernels as kernels

    slab = Slab(
        first_row,
        tile_ends=np.zeros((side >> TILE_BITS) + 1, np.int64),
        places=np.empty((columns.size, 2), np.uint16),
        values=np.empty((columns.size, values.shape[-1]), np.uint64),
    )
    kernels.sort_by_tile(columns, values, slab.tile_ends, slab.places, slab.values)
    return slab
