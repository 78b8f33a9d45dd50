"""A node's share of a square, times its share of a vector."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute.words import WordMatrix
from sparseshare.core.errors import CorruptionError
from sparseshare.core.schemes.spread.square import Square
from sparseshare.core.shares.chunks import Chunk


@dataclass(frozen=True)
class Rows:
    first: int
    columns: NDArray[np.uint32]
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

    def slabs(self, chunks: Iterable[Chunk]) -> Iterator[Rows]:
        side, width = self.square
        height, first = self.square.block_rows(self.words), 0
        for number, chunk in enumerate(chunks):
            rows = min(height, side - first)
            layout = (chunk.block, chunk.start, chunk.span, chunk.entries, chunk.widths)
            if rows <= 0 or layout != (self.blocks[number], 0, rows * side, rows * width, (8,) * self.words):
                raise CorruptionError(f"block {chunk.block} of {chunk.sub_share} does not fit its manifest")
            entries = chunk.decode()
            columns = entries.offsets.reshape(rows, width) - np.arange(rows)[:, None] * side
            if columns[:, 0].min() < 0 or columns[:, -1].max() >= side:  # The kernels trust their indices.
                raise CorruptionError(f"block {chunk.block} of {chunk.sub_share} has rows of unequal width")
            yield Rows(
                first, columns.astype(np.uint32), np.stack(entries.planes, axis=-1).reshape(rows, width, -1)
            )
            first += rows
        if first != side:
            raise CorruptionError("a sub-share is incomplete")

    def multiply(self, slabs: Iterable[Rows], vectors: WordMatrix, transpose: bool) -> WordMatrix:
        from sparseshare.core.compute import field_kernels as kernels

        operands = np.ascontiguousarray(vectors.swapaxes(0, 1)).view()
        operands.flags.writeable = False  # One kind of array, and so one compilation.
        products = np.zeros(operands.shape, np.uint64)
        element: Any
        if self.words == 1:
            forward, transposed, element = (
                kernels.narrow_product,
                kernels.add_narrow_transposed,
                np.s_[..., 0],
            )
        else:
            forward, transposed, element = kernels.wide_product, kernels.add_wide_transposed, np.s_[..., :]
        for slab in slabs:
            rows, values = slice(slab.first, slab.first + len(slab.columns)), slab.values[element]
            for operand, product in zip(operands[element], products[element], strict=True):
                if transpose:
                    transposed(slab.columns, values, operand[rows], product)
                else:
                    forward(slab.columns, values, operand, product[rows])
        return np.ascontiguousarray(products.swapaxes(0, 1))
