"""From a policy to the alphabet and the pad law that it asks for."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from sparseshare.core.compute.domain import is_exact
from sparseshare.core.compute.words import WORDS
from sparseshare.core.crypto.alphabets import WideWords, Words
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.matrix.planes import word_widths
from sparseshare.core.schemes.sparse.leakage import leaked_bits, value_entropy
from sparseshare.core.theory.laws import PadLaw, masked_law, optimal_law, optimize
from sparseshare.core.theory.placement import Placement, deal_rows

if TYPE_CHECKING:
    from sparseshare.core.policy import Policy

DEFAULT_DECOYS = 3


def stored_widths(policy: Policy, dtype: np.dtype[Any]) -> tuple[int, ...]:
    """The planes of a stored entry. With `compute`, the last one or two are what nodes multiply."""
    if not policy.compute:
        return word_widths(dtype)
    words = (8,) * WORDS[policy.precision]
    return words if is_exact(dtype) else (*word_widths(dtype), *words)


def alphabet_for(policy: Policy, dtype: np.dtype[Any]) -> Words:
    widths = stored_widths(policy, dtype)
    return WideWords(widths) if WORDS[policy.precision] == 2 else Words(widths)


def law_for(
    policy: Policy, dtype: np.dtype[Any], density: float, placement: Placement, rows: int | None
) -> PadLaw:
    """The pad law of the sparse scheme. `rows` is None where it is not known yet."""
    q: int = 2 ** (8 * sum(stored_widths(policy, dtype)))

    def with_decoys(decoys: float) -> PadLaw:
        if density == 0 or density * (1 + decoys) >= 1 - 1 / q:
            return masked_law(q, density, 1 if density else 0)
        if policy.pad == "optimal":
            return optimal_law(q, density, density * (1 + decoys), density * (1 + decoys))
        return masked_law(q, density, decoys * density / (1 - density))

    if policy.decoys is not None:
        return with_decoys(policy.decoys)
    if policy.sparsity is not None:
        return _with_sparsity(policy, q, density)
    rows = rows or placement.nodes
    held = placement.rows_held(deal_rows(rows, placement.nodes, rows))
    budget = (policy.max_leakage or 0) * value_entropy(density, dtype) * rows
    return _fewest_decoys(with_decoys, lambda law: leaked_bits(law, held) <= budget, density)


def _with_sparsity(policy: Policy, q: int, density: float) -> PadLaw:
    pad, padded = policy.sparsity if isinstance(policy.sparsity, tuple) else (policy.sparsity or 0,) * 2
    if max(pad, padded) <= 1 / q:
        return masked_law(q, density, 1)
    if policy.pad == "optimal":
        return optimize(q, 1 - density, pad, padded)
    sparsest = 1 - density * (1 - 1 / q)
    if pad > sparsest + 1e-15:
        raise InvalidInputError(
            f"share sparsity {pad:.12g} is infeasible with a masked pad: "
            f"this matrix allows 0 to {sparsest:.12g}"
        )
    return masked_law(q, density, max(sparsest - pad, 0) / (1 - density) if density < 1 else 1)


def _fewest_decoys(
    law_of: Callable[[float], PadLaw], fits: Callable[[PadLaw], bool], density: float
) -> PadLaw:
    if fits(law_of(0)):
        return law_of(0)
    # Leakage falls as decoys are added, to nothing at the one-time pad. Bisect on log(1 + decoys).
    low, high = 0.0, math.log(2 / density)
    for _ in range(32):
        middle = (low + high) / 2
        low, high = (low, middle) if fits(law_of(math.expm1(middle))) else (middle, high)
    return law_of(math.expm1(high))
