"""The owner's knowledge of one segment: which line each piece belongs to, and how its products are checked.

A vector over the pieces is far larger than a processor's cache, so it is made and read in slices.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute import lanes, words
from sparseshare.core.compute.tables import Table
from sparseshare.core.compute.vectors import Operand, as_operand
from sparseshare.core.compute.words import WordMatrix
from sparseshare.core.crypto.fields import Elements
from sparseshare.core.crypto.keys import Keys
from sparseshare.core.matrix.shapes import operand_and_product
from sparseshare.core.schemes.contents import Contents
from sparseshare.core.schemes.products import Panel
from sparseshare.core.schemes.spread.interpolation import interpolate
from sparseshare.core.schemes.spread.sharer import field_of
from sparseshare.core.theory.placement import Kind, SubShare
from sparseshare.core.util.threads import ordered_map

SLICE_WORDS = 1 << 17


class PiecedSegment:
    def __init__(self, contents: Contents, number: int, keys: Keys, table: bytes) -> None:
        rows, segment = contents.row_ranges[number], contents.segments[number]
        self.rows, self._shape = slice(rows.start, rows.stop), (len(rows), contents.columns)
        self.first_block, self.side = segment.first_block, segment.figures.side
        self.table = Table.parse(table, self._shape, contents.dtype, keys, self.side)
        self._field = field_of(contents.policy)
        self._line_sketch = cache(self._sum_sketch)

    def panel(self, slot: int) -> Panel:
        return Panel(self.first_block, SubShare(Kind.SPREAD, slot))

    def owners(self, of_rows: bool) -> NDArray[Any]:
        """Each piece's line. One past the last stands for none."""
        return self.table.row_owners if of_rows else self.table.column_owners

    def slices(self, vectors: int) -> list[slice]:
        length = max(SLICE_WORDS // (vectors * self._field.words), 1)
        return [slice(first, first + length) for first in range(0, self.side, length)]

    def operand(self, vectors: NDArray[Any], transpose: bool) -> Operand:
        own = vectors[self.rows] if transpose else vectors
        return as_operand(self.table.scales, own, transpose, self._field.words, room=self._field.bits - 1)

    def widened(self, integers: WordMatrix) -> WordMatrix:
        if integers.shape[-1] < self._field.words:
            return words.from_integers(integers[..., 0].view(np.int64), self._field.words)
        return integers

    def product(
        self, operand: WordMatrix, answers: Mapping[int, Elements], transpose: bool, *, verify: bool
    ) -> WordMatrix | None:
        """P y, for the y that these slots' answers give. None if y, piece by piece, fails the check."""
        from sparseshare.core.schemes.spread import field_kernels as kernels

        checks, (_, length) = self.table.checks, operand_and_product(self._shape, transpose)
        weights, owners = (checks.columns if transpose else checks.rows).weights, self.owners(not transpose)

        def opened(part: slice) -> tuple[slice, WordMatrix, Any]:
            shares = {slot: answer[part] for slot, answer in answers.items()}
            by_piece = interpolate(self._field, shares, 0, signed=True)
            return part, by_piece, kernels.exact_dot(weights[part], by_piece) if verify else 0

        slices, weighed = self.slices(operand.shape[1]), 0
        totals = lanes.aligned_zeros(length + 1, *operand.shape[1:])
        for part, by_piece, term in ordered_map(opened, slices) if len(slices) > 1 else map(opened, slices):
            kernels.add_to_owners(totals, owners[part], by_piece)
            weighed += term
        if verify and any(
            (kernels.exact_dot(self._line_sketch(transpose), operand) - weighed) % checks.prime
        ):
            return None
        return totals[:length]

    def _sum_sketch(self, of_rows: bool) -> NDArray[np.int64]:
        """The operand is the same for all pieces of a line, so their sketches can be added up."""
        from sparseshare.core.schemes.spread import field_kernels as kernels

        checks, (length, _) = self.table.checks, operand_and_product(self._shape, of_rows)
        totals = np.zeros(length + 1, np.int64)
        kernels.add_residues(
            totals, self.owners(of_rows), (checks.rows if of_rows else checks.columns).sketch, checks.prime
        )
        return totals[:length]
