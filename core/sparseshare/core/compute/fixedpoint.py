"""The fixed point of format 1: integers modulo 2^64, with one power-of-two scale for each block of rows."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute.domain import (
    MARGIN,
    Floats,
    check_exact_fits,
    check_product_fits,
    check_vector_bits,
    matrix_floats,
    vector_floats,
)
from sparseshare.core.compute.vectors import Operand
from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.planes import from_planes

SCALE = np.dtype(
    [
        ("exponent", "<i8"),
        ("row_norm", "<f8"),
        ("column_norm", "<f8"),
        ("row_count", "<f8"),
        ("column_count", "<f8"),
    ]
)
"""A block's words are round(A * 2^exponent). The rest bounds their absolute sums and counts, by axis."""


_ROOM = 2.0**63 * MARGIN
_UNSCALED = -(1 << 20)


class Scale(NamedTuple):
    exponent: int
    row_norm: float
    column_norm: float
    row_count: float
    column_count: float


def measure_block(
    pieces: Callable[[], Iterable[Entries]], shape: tuple[int, int], dtype: np.dtype[Any], blocks: float
) -> Scale:
    """Choose the scale of one of about `blocks` blocks. It leaves a vector as many digits as the matrix."""

    def magnitudes(piece: Entries) -> Floats:
        return np.abs(matrix_floats(from_planes(piece.planes, dtype)))

    exact = dtype.kind in "biu"
    top = 0 if exact else math.frexp(max(magnitudes(piece).max(initial=0) for piece in pieces()))[1]
    row_sums, row_counts = np.zeros(shape[0]), np.zeros(shape[0])
    column_sum = column_count = squares = 0.0
    for piece in filter(len, pieces()):
        sizes = np.ldexp(magnitudes(piece), -top)
        rows, columns = piece.coordinates(shape[1])
        if shape[1] > 8 * len(piece):
            columns = np.unique(columns, return_inverse=True)[1]
        row_sums += np.bincount(rows, sizes, shape[0])
        row_counts += np.bincount(rows, minlength=shape[0])
        column_sum += np.bincount(columns, sizes).max()
        column_count += np.bincount(columns).max()
        squares += np.square(sizes).sum()
    row_sum, row_count = row_sums.max(), row_counts.max()
    if squares == 0:  # Any entries are -0.0.
        return Scale(0, 0.0, 0.0, 0.0, 0.0)
    if exact:
        return Scale(0, row_sum, column_sum, row_count, column_count)
    typical = math.sqrt(squares / row_counts.sum())
    gain = math.floor(31 - math.log2(max(row_sum, column_sum * blocks) * typical) / 2)
    row_norm = math.ldexp(row_sum, gain) + row_count / 2
    column_norm = math.ldexp(column_sum, gain) + column_count / 2
    return Scale(gain - top, row_norm, column_norm, row_count, column_count)


def with_words(piece: Entries, dtype: np.dtype[Any], exponent: int) -> Entries:
    """The entries as stored for products: an integer widened, or a float's bits and its fixed-point word."""
    values = from_planes(piece.planes, dtype)
    if dtype.kind in "biu":
        return Entries(piece.start, piece.span, piece.offsets, (values.astype(np.uint64),))
    words = np.rint(np.ldexp(values.astype(np.float64), exponent)).astype(np.int64).view(np.uint64)
    return Entries(piece.start, piece.span, piece.offsets, (*piece.planes, words))


@dataclass(frozen=True)
class Quantized:
    """Vectors, one a column, ready to be multiplied."""

    words: NDArray[np.uint64]
    exponents: NDArray[np.int32] | None
    """The power of two that each entry of the product carries. None for an exact integer product."""
    error_bound: float

    def restore(self, product: NDArray[np.uint64]) -> NDArray[Any]:
        if self.exponents is None:
            return product.view(np.int64)
        with np.errstate(over="ignore"):
            result: Floats = np.ldexp(product.view(np.int64).astype(np.float64), -self.exponents)
        check_product_fits(result)
        return result


class BlockScales:
    """The scales of a matrix's blocks, from which those of vectors follow."""

    def __init__(self, table: NDArray[Any], heights: NDArray[np.int64], dtype: np.dtype[Any]) -> None:
        self._table = table
        self._heights = heights
        self._exact = dtype.kind in "biu"
        self._exponents: NDArray[np.int32] = table["exponent"].astype(np.int32)[:, None]

    def as_operand(self, vectors: NDArray[Any], transpose: bool) -> Operand:
        """Format 1 has one segment, so no reach is needed for a sum over several."""
        quantized = self.quantize(vectors, transpose)
        return Operand(
            quantized.words[..., None],
            lambda product: quantized.restore(product[..., 0]),
            quantized.error_bound,
            reach=0,
        )

    def quantize(self, vectors: NDArray[Any], transpose: bool) -> Quantized:
        """`vectors` has a column for each vector, and neither it nor the matrix is empty."""
        floats = vector_floats(vectors)
        side = "column" if transpose else "row"
        norms, counts = self._table[f"{side}_norm"][:, None], self._table[f"{side}_count"][:, None]
        # A result's entry sums over one block of a row, or over every block of a column.
        total: Callable[..., Floats] = np.sum if transpose else np.max
        if transpose:
            peaks = np.maximum.reduceat(np.abs(floats), np.cumsum(self._heights) - self._heights)
        else:
            peaks = np.abs(floats).max(axis=0, keepdims=True)
        if self._exact and vectors.dtype.kind != "f":
            check_exact_fits(total(norms * peaks, axis=0).max())
            return Quantized(vectors.astype(np.uint64), None, 0.0)

        if self._exact:
            check_vector_bits(63 - math.log2(max(float(total(norms)), 1)))
        # Going down a column, block scales differ, so the vector takes their inverses.
        folded = -self._exponents if transpose else np.zeros((1, 1), np.int32)
        live = (peaks > 0) & (norms > 0 if transpose else norms.any())
        top = np.where(live, np.frexp(peaks)[1] + folded, _UNSCALED).max(axis=0)
        reach = total(norms * np.ldexp(np.where(live, peaks, 0), folded - top), axis=0)
        gain = np.frexp((_ROOM - total(norms)) / np.maximum(reach, 1))[1] - 1 - top
        shifts = np.where(live, gain + folded, _UNSCALED).astype(np.int32)
        word_peaks = np.ldexp(peaks, shifts) + 0.5
        scaled = np.ldexp(floats, np.repeat(shifts, self._heights, axis=0) if transpose else shifts)
        words = np.rint(scaled).astype(np.int64).view(np.uint64)

        # In units of the product's last place: the vector's rounding, the matrix's, and the float result's.
        rounding = (norms + (0 if self._exact else counts * (word_peaks + 0.5))) / 2
        rounding = (rounding + norms * word_peaks * 2.0**-51) * (1 + 2.0**-20) * live
        exponents = (gain if transpose else gain + self._exponents).astype(np.int32)
        with np.errstate(over="ignore"):
            bound = np.ldexp(rounding.sum(axis=0) if transpose else rounding, -exponents).max()
        per_entry = exponents if transpose else np.repeat(exponents, self._heights, axis=0)
        return Quantized(words, per_entry, float(np.nextafter(bound, np.inf)))
