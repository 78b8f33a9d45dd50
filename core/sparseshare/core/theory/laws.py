"""Pad laws, with their sparsities and leakage (Lemmas 1 and 2, Theorems 1 and 2).

The sums run in decimal arithmetic: at large q the three roots of Theorem 1's cubic agree in every digit
of a float, and p2 can be smaller than the rounding error of p1.
"""

import math
import numbers
from contextlib import AbstractContextManager
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from functools import cached_property

from sparseshare.core.errors import InvalidInputError
from sparseshare.core.theory.placement import Placement

MAX_FIELD_BITS = 512


@dataclass(frozen=True)
class PadLaw:
    """How the pad R is drawn, given an entry of A. Leakage is per entry, in q-ary symbols.

    `density` is 1 - s and `decoy_rate` is 1 - p1. They are kept because subtraction would lose their digits.
    """

    field_size: int
    density: float
    p1: float
    """P(R = 0) where A is zero."""
    p2: float
    """P(R = 0) where A is not zero, so that A+R shows the value."""
    p3: float
    """P(R = -A) where A is not zero, so that R shows the value."""
    decoy_rate: float

    @property
    def sparsity(self) -> float:
        return 1 - self.density

    @property
    def is_masked(self) -> bool:
        """The pad is uniform wherever A is not zero, so that no value shows."""
        return self.p2 == self.p3 == 1 / self.field_size

    @property
    def is_one_time_pad(self) -> bool:
        return self.is_masked and self.p1 == self.p2

    @property
    def pad_density(self) -> float:
        return self.decoy_rate * self.sparsity + (1 - self.p2) * self.density

    @property
    def padded_density(self) -> float:
        return self.decoy_rate * self.sparsity + (1 - self.p3) * self.density

    @property
    def pad_sparsity(self) -> float:
        """s_R, by Lemma 1."""
        return self.p1 * self.sparsity + self.p2 * self.density

    @property
    def padded_sparsity(self) -> float:
        """s_AR, by Lemma 1."""
        return self.p1 * self.sparsity + self.p3 * self.density

    @cached_property
    def pad_leakage(self) -> float:
        """I(A; R), by Lemma 2."""
        return self._leakage(hidden=self.p2, shown=self.p3)

    @cached_property
    def padded_leakage(self) -> float:
        """I(A; A+R), by Lemma 2."""
        return self._leakage(hidden=self.p3, shown=self.p2)

    @property
    def entropy(self) -> float:
        """H_q(A), for uniform non-zeros."""
        return entry_bits(self.density, self.field_size) / math.log2(self.field_size)

    def node_leakage(self, nodes: int, stragglers: int) -> float:
        """What one node learns, by Theorem 2. Divide by `entropy` for the relative leakage."""
        return Placement(nodes, stragglers).replicas * (self.pad_leakage + self.padded_leakage) / nodes

    def _leakage(self, hidden: float, shown: float) -> float:
        """For a share that is zero at a non-zero of A with chance `hidden`, and shows it with `shown`."""
        if self.is_one_time_pad:
            return 0.0
        with _precision(self.field_size):
            q, density = Decimal(self.field_size), Decimal(self.density)
            decoy = Decimal(self.decoy_rate) if self.decoy_rate < 0.5 else 1 - Decimal(self.p1)
            gone, clear = Decimal(hidden), Decimal(shown)
            other = 1 - gone - clear if q > 2 else Decimal(0)
            stored = decoy * (1 - density) + (1 - gone) * density
            # Each case: P(A), P(share | A), the share's marginal, and how much narrower the case is than it.
            cases = [
                (1 - density, 1 - decoy, 1 - stored, Decimal(1)),
                (1 - density, decoy, stored, Decimal(1)),
                (density, gone, 1 - stored, Decimal(1)),
                (density, clear, stored, q - 1),
                (density, other, stored, (q - 1) / max(q - 2, Decimal(1))),
            ]
            nats = sum(
                prior * given * (given * narrowing / marginal).ln()
                for prior, given, marginal, narrowing in cases
                if prior > 0 and given > 0 and marginal > 0
            )
            return max(float(nats / q.ln()), 0.0)


def entry_bits(density: float, field_size: int = 2) -> float:
    """The entropy of an entry with uniform non-zeros. At the default size, that of its position alone."""
    zeros = -(1 - density) * math.log1p(-density) / math.log(2) if density < 1 else 0.0
    return zeros + (density * (math.log2(field_size - 1) - math.log2(density)) if density > 0 else 0.0)


def optimize(field_size: int, sparsity: float, pad_sparsity: float, padded_sparsity: float) -> PadLaw:
    """The law of least total leakage that gives the two shares these sparsities (Theorem 1)."""
    q = check_field_size(field_size)
    return _theorem_1(
        q,
        as_fraction("sparsity", sparsity),
        as_fraction("pad_sparsity", pad_sparsity),
        as_fraction("padded_sparsity", padded_sparsity),
    )


def optimal_law(q: int, density: float, pad_density: float, padded_density: float) -> PadLaw:
    """`optimize` by densities, which keep their digits where a sparsity would round to 1."""
    with _precision(q):
        s, s_pad, s_padded = (1 - Decimal(repr(each)) for each in (density, pad_density, padded_density))
        return _theorem_1(q, s, s_pad, s_padded)


def masked_law(q: int, density: float, decoy_rate: float) -> PadLaw:
    """The law that hides values perfectly. With decoys everywhere it is the one-time pad."""
    if decoy_rate >= 1 - 1 / q:
        return PadLaw(q, density, 1 / q, 1 / q, 1 / q, 1 - 1 / q)
    return PadLaw(q, density, 1 - decoy_rate, 1 / q, 1 / q, decoy_rate)


def check_field_size(field_size: int) -> int:
    if not isinstance(field_size, numbers.Integral) or not 2 <= int(field_size) <= 2**MAX_FIELD_BITS:
        raise InvalidInputError(
            f"field_size must be an integer from 2 to 2^{MAX_FIELD_BITS}, not {field_size!r}"
        )
    return int(field_size)


def as_fraction(name: str, value: float) -> Decimal:
    """A fraction of entries, read as it was typed, so that a target on the feasible range's edge is on it."""
    if not isinstance(value, numbers.Real) or not 0 <= value <= 1:
        raise InvalidInputError(f"{name} must be a number from 0 to 1, not {value!r}")
    return Decimal(repr(float(value)))


def _precision(q: int) -> AbstractContextManager[Context]:
    return localcontext(Context(prec=70 + 2 * len(str(q))))


def _theorem_1(q: int, s: Decimal, s_pad: Decimal, s_padded: Decimal) -> PadLaw:
    with _precision(q) as context:
        density = 1 - s
        # The unknown is p1·s, the chance that an entry is zero in A and in both shares.
        low, high = (s_pad + s_padded - density) / 2, min(s, s_pad, s_padded)
        if low > high or (q == 2 and low < 0):
            raise InvalidInputError(
                f"share sparsities {float(s_pad):.12g} and {float(s_padded):.12g} are infeasible at sparsity "
                f"{float(s):.12g}: they may differ by at most {float(density):.12g}, and their mean must lie "
                f"from {float(density / 2) if q == 2 else 0:.12g} to {float((1 + s) / 2):.12g}"
            )
        zero = low = max(low, Decimal(0))
        if q > 2:
            # The left side rises and the right side falls over the interval, so bisection finds the root.
            for _ in range(3 * context.prec):
                zero = (low + high) / 2
                left = zero * (density - s_pad - s_padded + 2 * zero) ** 2 * (q - 1)
                right = (s - zero) * (s_pad - zero) * (s_padded - zero) * (q - 2) ** 2
                low, high = (zero, high) if left < right else (low, zero)
        p1 = zero / s if s else Decimal(1)
        p2, p3 = ((target - zero) / density if density else 1 / Decimal(q) for target in (s_pad, s_padded))
        return PadLaw(q, float(density), float(p1), float(p2), float(p3), float(1 - p1))
