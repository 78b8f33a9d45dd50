"""Vectors as integers that no sum can wrap around with, and their products as numbers again."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute import words
from sparseshare.core.compute.domain import (
    MARGIN,
    check_exact_fits,
    check_vector_bits,
    is_exact,
    vector_floats,
)
from sparseshare.core.compute.scales import EMPTY, Scales
from sparseshare.core.compute.words import WordMatrix


@dataclass(frozen=True, eq=False)
class Operand:
    """Vectors, one a column, ready to be multiplied by one segment."""

    words: WordMatrix
    restore: Callable[[WordMatrix], NDArray[Any]]
    """From the integer product to the result."""
    error_bound: float
    reach: float
    """No entry of the result is larger."""


def as_operand(scales: Scales, vectors: NDArray[Any], transpose: bool, word_count: int, room: int) -> Operand:
    inner, outer = (scales.rows, scales.columns) if transpose else (scales.columns, scales.rows)
    floats = inner.lines.gather(vector_floats(vectors))
    if scales.is_exact and is_exact(vectors.dtype):
        reach = outer.norm * float(np.abs(floats).max(initial=0))
        check_exact_fits(reach, room)
        return Operand(
            words.from_integers(vectors, 1), lambda product: product[..., 0].view(np.int64), 0.0, reach
        )

    # Each vector takes on the diagonal beside it, and is then scaled to peak just under 2^bits.
    bits = math.floor(math.log2(2.0**room * MARGIN / max(outer.norm, 1)))
    if scales.is_exact:
        check_vector_bits(bits + 1)
    fractions, sizes = np.frexp(floats)
    sizes += inner.exponents[:, None]
    peaks = sizes.max(axis=0, where=fractions != 0, initial=2 * EMPTY)
    sizes += bits - peaks
    integers = inner.lines.scatter(words.from_floats(np.ldexp(fractions, sizes), word_count))
    last_place = peaks - np.int32(bits + scales.bits)

    def restore(product: WordMatrix) -> NDArray[Any]:
        with np.errstate(over="ignore"):
            shifts = outer.exponents[:, None] + last_place
            return outer.lines.scatter(np.ldexp(words.to_floats(outer.lines.gather(product)), shifts))

    # In units of the product's last place: the vector's rounding, the matrix's, and that of the floats.
    reach = outer.norm * 2.0**bits
    rounding = (
        outer.norm / 2 + (0 if scales.is_exact else outer.count * (2.0**bits + 0.5) / 2) + reach * 2.0**-50
    )
    with np.errstate(over="ignore"):
        unit = int(outer.exponents.max(initial=EMPTY)) + int(last_place.max())
        error, reach = np.ldexp([rounding / MARGIN, reach], unit)
    return Operand(integers, restore, float(np.nextafter(error, np.inf)), float(reach))


def check_joint_reach(operands: Sequence[Operand], transpose: bool) -> None:
    """The transpose adds up the segments' results, and an exact sum must still fit."""
    if transpose and not any(operand.error_bound for operand in operands):
        check_exact_fits(sum(operand.reach for operand in operands))


def joint_error_bound(operands: Sequence[Operand], transpose: bool) -> float:
    bounds = [operand.error_bound for operand in operands]
    if not transpose or len(operands) == 1 or not any(bounds):
        return max(bounds, default=0.0)
    # The segments' results are added in floats.
    return (sum(bounds) + len(operands) * 2.0**-53 * sum(operand.reach for operand in operands)) / MARGIN
