"""A x = (A+R) x - R x, in fixed point."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute.fixedpoint import SCALE, Quantized, Scales
from sparseshare.core.crypto.shuffle import Shuffle
from sparseshare.core.matrix.shapes import operand_and_product
from sparseshare.core.schemes.contents import Stored
from sparseshare.core.schemes.products import Job, WordMatrix, Workers
from sparseshare.core.schemes.sparse.exchange import Exchange
from sparseshare.core.theory.placement import SPARSE_KINDS, Block, Kind, SubShare, row_blocks


class SparseMultiplier:
    def __init__(self, stored: Stored, workers: Workers, hide_vector: bool) -> None:
        contents = stored.contents
        (keys,), (table,) = stored.keys, stored.secret(Kind.TABLES)
        self._shape = contents.shape
        blocks = list(row_blocks(contents.runs))
        heights = np.array([block.height for block in blocks], np.int64)
        self._scales = Scales(np.frombuffer(table, SCALE), heights, contents.dtype)
        self._blocks: dict[int, list[Block]] = {}
        for block in blocks:
            self._blocks.setdefault(block.number % contents.placement.nodes, []).append(block)
        self._row_order: Any = slice(None)
        self._column_order: Any = slice(None)
        if contents.policy.shuffle:
            shuffle = Shuffle(keys, contents.rows, contents.columns)
            self._row_order = shuffle.rows.forward(np.arange(contents.rows))
            self._column_order = shuffle.columns.forward(np.arange(contents.columns))
        self._exchange = Exchange(stored, workers, hide_vector)

    def multiply(self, vectors: NDArray[Any], transpose: bool) -> NDArray[Any]:
        quantized = self._quantize(vectors, transpose)
        product = quantized.restore(self._product(quantized.words, transpose))
        result: NDArray[Any] = product[self._column_order if transpose else self._row_order]
        return result

    def error_bound(self, vectors: NDArray[Any], transpose: bool) -> float:
        return self._quantize(vectors, transpose).error_bound

    def _quantize(self, vectors: NDArray[Any], transpose: bool) -> Quantized:
        arranged = np.empty_like(vectors, order="C")
        arranged[self._row_order if transpose else self._column_order] = vectors
        return self._scales.quantize(arranged, transpose)

    def _product(self, words: WordMatrix, transpose: bool) -> WordMatrix:
        operands: Job = {}
        for number, blocks in self._blocks.items():
            operand = np.concatenate([words[block.rows] for block in blocks]) if transpose else words
            operands |= {SubShare(kind, number): operand for kind in SPARSE_KINDS}
        results = self._exchange.multiply(operands, transpose)
        _, length = operand_and_product(self._shape, transpose)
        product = np.zeros((length, words.shape[1]), np.uint64)
        for number, blocks in self._blocks.items():
            difference = results[SubShare(Kind.PADDED, number)] - results[SubShare(Kind.PAD, number)]
            if transpose:
                product += difference
                continue
            for block in blocks:
                product[block.rows], difference = np.split(difference, [block.height])
        return product
