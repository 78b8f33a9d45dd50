"""A x = (A+R) x - R x, segment by segment, in fixed point and checked."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute import fixedpoint, words
from sparseshare.core.compute.domain import Floats, check_product_fits
from sparseshare.core.compute.preparation import room_for
from sparseshare.core.compute.scales import summed_squares
from sparseshare.core.compute.tables import Table
from sparseshare.core.compute.vectors import Operand, as_operand, check_joint_reach, joint_error_bound
from sparseshare.core.compute.words import WORDS, WordMatrix
from sparseshare.core.crypto.keys import Keys
from sparseshare.core.crypto.shuffle import Shuffle
from sparseshare.core.errors import CorruptionError, UnavailableError
from sparseshare.core.schemes.contents import Contents, Stored
from sparseshare.core.schemes.products import Job, Panel, ProductOptions, Workers
from sparseshare.core.schemes.sparse.exchange import Exchange
from sparseshare.core.theory.placement import SPARSE_KINDS, Block, Kind, SubShare, row_blocks


class SparseMultiplier:
    def __init__(self, stored: Stored, workers: Workers, options: ProductOptions) -> None:
        contents, tables = stored.contents, stored.secret(Kind.TABLES)
        self._segments = [
            _Segment(contents, number, stored.keys[number], tables[number])
            for number, rows in enumerate(contents.row_ranges)
            if rows and contents.columns
        ]
        self._contents = contents
        self._exchange = Exchange(stored, workers, options.hide_vector)
        self.vector_words = max(contents.rows, contents.columns * len(contents.segments))
        self.verified = options.verify and contents.policy.precision is not None

    def multiply(self, vectors: NDArray[Any], transpose: bool) -> NDArray[Any]:
        operands = self._operands(vectors, transpose)
        job: Job = {}
        for segment, operand in operands.items():
            job |= segment.split(operand.words, transpose)
        products = self._exchange.multiply(job, transpose)
        results = [
            segment.restore(
                operand, self._true_product(segment, operand.words, products, transpose), transpose
            )
            for segment, operand in operands.items()
        ]
        with np.errstate(over="ignore", invalid="ignore"):
            result: NDArray[Any] = reduce(np.add, results) if transpose else np.concatenate(results)
        check_product_fits(result)
        return result

    def error_bound(self, vectors: NDArray[Any], transpose: bool) -> float:
        return joint_error_bound(list(self._operands(vectors, transpose).values()), transpose)

    def squares(self, axis: int) -> Floats | None:
        if not self._contents.policy.precision:
            return None
        return summed_squares(
            ((each.rows, each.squares(axis)) for each in self._segments), self._contents.shape, axis
        )

    def _operands(self, vectors: NDArray[Any], transpose: bool) -> dict["_Segment", Operand]:
        operands = {segment: segment.operand(vectors, transpose) for segment in self._segments}
        check_joint_reach(list(operands.values()), transpose)
        return operands

    def _true_product(
        self, segment: "_Segment", operand: WordMatrix, products: Job, transpose: bool
    ) -> WordMatrix:
        product = segment.join(products, transpose)
        if not self.verified or segment.accepts(operand, product, transpose):
            return product
        try:
            for correction in self._exchange.corrections(segment.first_block, transpose):
                products |= correction
                product = segment.join(products, transpose)
                if segment.accepts(operand, product, transpose):
                    return product
        except (UnavailableError, CorruptionError) as error:
            raise CorruptionError(
                f"a node gave a false product, and the true one cannot be had: {error}"
            ) from None
        raise CorruptionError(
            "the product fails its check, though every node's answer fits the stored shares"
        )


class _Segment:
    def __init__(self, contents: Contents, number: int, keys: Keys, table: bytes) -> None:
        self.first_block = contents.segments[number].first_block
        rows = contents.row_ranges[number]
        self.rows, self._shape = slice(rows.start, rows.stop), (len(rows), contents.columns)
        blocks = list(row_blocks(contents.segments[number].runs))
        self._blocks: dict[int, list[Block]] = defaultdict(list)
        for block in blocks:
            self._blocks[block.number % contents.placement.nodes].append(block)
        self._row_order: Any = slice(None)
        self._column_order: Any = slice(None)
        if contents.policy.shuffle:
            shuffle = Shuffle(keys, len(rows), contents.columns)
            self._row_order = shuffle.rows.forward(np.arange(len(rows)))
            self._column_order = shuffle.columns.forward(np.arange(contents.columns))
        self._as_operand: Callable[[NDArray[Any], bool], Operand]
        if precision := contents.policy.precision:
            self.table = Table.parse(table, self._shape, contents.dtype, keys)
            self._as_operand = partial(
                as_operand, self.table.scales, word_count=WORDS[precision], room=room_for(precision)
            )
        else:
            heights = np.array([block.height for block in blocks], np.int64)
            block_scales = fixedpoint.BlockScales(
                np.frombuffer(table, fixedpoint.SCALE), heights, contents.dtype
            )
            self._as_operand = block_scales.as_operand

    def operand(self, vectors: NDArray[Any], transpose: bool) -> Operand:
        own = vectors[self.rows] if transpose else vectors
        arranged = np.empty_like(own, order="C")
        arranged[self._row_order if transpose else self._column_order] = own
        return self._as_operand(arranged, transpose)

    def squares(self, axis: int) -> Floats:
        squares: Floats = self.table.scales.squares(axis)[self._row_order if axis else self._column_order]
        return squares

    def split(self, operand: WordMatrix, transpose: bool) -> Job:
        job: Job = {}
        for number, blocks in self._blocks.items():
            own = np.concatenate([operand[block.rows] for block in blocks]) if transpose else operand
            job |= {self._panel(kind, number): own for kind in SPARSE_KINDS}
        return job

    def join(self, products: Job, transpose: bool) -> WordMatrix:
        differences = {
            number: words.subtract(
                products[self._panel(Kind.PADDED, number)], products[self._panel(Kind.PAD, number)]
            )
            for number in self._blocks
        }
        if transpose:
            return reduce(words.add, differences.values())
        product = np.empty((self._shape[0], *next(iter(differences.values())).shape[1:]), np.uint64)
        for number, rest in differences.items():
            for block in self._blocks[number]:
                product[block.rows], rest = rest[: block.height], rest[block.height :]
        return product

    def accepts(self, operand: WordMatrix, product: WordMatrix, transpose: bool) -> bool:
        return self.table.checks.accepts(operand, product, transpose)

    def restore(self, operand: Operand, product: WordMatrix, transpose: bool) -> NDArray[Any]:
        result: NDArray[Any] = operand.restore(product)[self._column_order if transpose else self._row_order]
        return result

    def _panel(self, kind: Kind, number: int) -> Panel:
        return Panel(self.first_block, SubShare(kind, number))
