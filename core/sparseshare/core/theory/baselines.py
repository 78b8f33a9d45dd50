"""The laws that Theorem 1's optimum is compared with, by the sparsities that they give the shares."""

from fractions import Fraction

from sparseshare.core.errors import InvalidInputError
from sparseshare.core.theory.laws import PadLaw, as_fraction, check_field_size

# A target that was computed in floats may lie this far outside an edge that it is meant to be on.
_ROUNDING = Fraction(1, 10**15)


def one_sided(field_size: int, sparsity: float, pad_sparsity: float, padded_sparsity: float) -> PadLaw:
    """The earlier scheme's law, p2 = (1 - p3)/(q - 1): a pad that does not cancel a value hides it."""
    q = check_field_size(field_size)
    s = Fraction(as_fraction("sparsity", sparsity))
    s_pad = Fraction(as_fraction("pad_sparsity", pad_sparsity))
    s_padded = Fraction(as_fraction("padded_sparsity", padded_sparsity))
    density, gap = 1 - s, s_padded - s_pad
    if not -density / (q - 1) - _ROUNDING <= gap <= density + _ROUNDING:
        raise InvalidInputError(
            f"a one-sided law needs padded_sparsity - pad_sparsity from {float(-density / (q - 1)):.12g} "
            f"to {float(density):.12g}, not {float(gap):.12g}"
        )
    # By Lemma 1, the gap is (p3 - p2)(1 - s).
    p2 = _clipped((1 - (gap / density if density else Fraction(0))) / q, Fraction(1, q - 1))
    least = p2 * density
    if not least - _ROUNDING <= s_pad <= least + s + _ROUNDING:
        raise InvalidInputError(
            f"share sparsity {float(s_pad):.12g} is infeasible for this law at sparsity {float(s):.12g}: "
            f"it allows {float(least):.12g} to {float(least + s):.12g}"
        )
    p1 = _clipped((s_pad - least) / s, Fraction(1)) if s else Fraction(1)
    return PadLaw(q, float(density), float(p1), float(p2), float(1 - p2 * (q - 1)), float(1 - p1))


def masked(field_size: int, sparsity: float, share_sparsity: float) -> PadLaw:
    """The law that hides every value, p2 = p3 = 1/q. It is the one-sided law at equal sparsities."""
    as_fraction("share_sparsity", share_sparsity)
    return one_sided(field_size, sparsity, share_sparsity, share_sparsity)


def _clipped(chance: Fraction, most: Fraction) -> Fraction:
    return min(max(chance, Fraction(0)), most)
