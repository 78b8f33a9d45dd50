"""The passes over a segment's entries that prepare it for products. `pass_kernels` has the same, compiled."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute.domain import Floats
from sparseshare.core.compute.lines import Integers, Numbers

Exponents = NDArray[np.int32]
Pair = tuple[NDArray[Any], NDArray[Any]]
"""One for the rows, and one for the columns."""

_LIMB = 21
"""Three products of two limbs, summed over a piece of at most 2^19 entries, fit in an int64."""


def raise_exponents(rows: Numbers, columns: Numbers, values: Floats, scaled_by: Pair, maxima: Pair) -> None:
    """To that of each line's largest entry, once the lines that cross it are `scaled_by` theirs."""
    _, sizes = np.frexp(values)
    np.maximum.at(maxima[0], rows, sizes - scaled_by[1].take(columns))
    np.maximum.at(maxima[1], columns, sizes - scaled_by[0].take(rows))


def add_sums(rows: Numbers, columns: Numbers, values: Floats, exponents: Pair, sums: Pair) -> float:
    """A line has three: of scaled sizes, of values' squares, and of ones. Gives the sizes' squares."""
    sizes = np.abs(np.ldexp(values, -exponents[0].take(rows) - exponents[1].take(columns)))
    with np.errstate(over="ignore"):
        for lines, totals in zip((rows, columns), sums, strict=True):
            for column, terms in enumerate((sizes, np.square(values), 1.0)):
                np.add.at(totals[:, column], lines, terms)
    return float(np.square(sizes).sum())


def rounded(
    rows: Numbers, columns: Numbers, values: Floats, exponents: Pair, bits: int, least: float
) -> tuple[Integers, int, int]:
    """The fixed point. Then how many are off by more than one part in `least`, and how many came to 0."""
    exact = np.ldexp(values, bits - exponents[0].take(rows) - exponents[1].take(columns))
    nearest = np.rint(exact)
    vanished = (nearest == 0) & (values != 0)  # -0.0 is stored too, and loses nothing.
    imprecise = vanished | (np.abs(nearest - exact) * least > np.abs(exact))
    return nearest.astype(np.int64), int(np.count_nonzero(imprecise)), int(np.count_nonzero(vanished))


def add_sketches(
    rows: Numbers, columns: Numbers, integers: Integers, weights: Pair, sketches: Pair, prime: int
) -> None:
    """Add to each line's the sum of integer × the crossing line's weight, modulo the prime."""
    limbs = _limbs(integers)
    _add_to(sketches[0], rows, limbs, weights[1].take(columns), prime)
    _add_to(sketches[1], columns, limbs, weights[0].take(rows), prime)


def _limbs(integers: Integers) -> list[Integers]:
    """The highest first, which alone has a sign."""
    wide, limbs = integers, []
    while max(int(wide.max()), -int(wide.min())) >= 1 << _LIMB:
        limbs.append(wide & (1 << _LIMB) - 1)
        wide = wide >> _LIMB
    return [wide, *reversed(limbs)]


def _add_to(sketch: Integers, lines: Numbers, limbs: list[Integers], weights: Integers, prime: int) -> None:
    """Add the sum of integer × weight along each line, by long multiplication and Horner's rule."""
    low, high = int(lines.min()), int(lines.max())
    touched: Any
    numbers: Any
    if high - low < 4 * len(lines):
        touched, numbers, count = slice(low, high + 1), lines - low, high + 1 - low
    else:
        touched, numbers = np.unique(lines, return_inverse=True)
        count = len(touched)
    weight_limbs, total = _limbs(weights), np.zeros(count, np.int64)
    for place in range(len(limbs) + len(weight_limbs) - 1):
        pairs = (
            limb * weight_limbs[place - i]
            for i, limb in enumerate(limbs)
            if 0 <= place - i < len(weight_limbs)
        )
        sums = np.zeros(count, np.int64)
        np.add.at(sums, numbers, reduce(np.add, pairs))
        total = (_shifted(total, prime) + sums % prime) % prime
    sketch[touched] = (sketch[touched] + total) % prime


def _shifted(residues: Integers, prime: int) -> Integers:
    """Times 2^21, give or take a prime. Floats give the quotient to within one, and the overflows cancel."""
    quotients = (residues * (2.0**_LIMB / prime)).astype(np.int64)
    return (residues << _LIMB) - quotients * prime
