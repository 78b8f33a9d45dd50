"""What the owner asks for, and the placement and pad law that follow from it."""

import math
import numbers
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sparseshare.core.crypto.alphabets import word_widths
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.privacy import leaked_bits, value_entropy
from sparseshare.core.theory.laws import PadLaw, as_share, masked_law, optimal_law, optimize
from sparseshare.core.theory.placement import Placement, deal_rows

DEFAULT_DECOYS = 3


@dataclass(frozen=True, kw_only=True)
class Policy:
    """How a matrix is shared. Give at most one of `decoys`, `sparsity` and `max_leakage`."""

    stragglers: int | None = None
    """How many nodes may be slow or lost. By default 1, or 0 below four nodes."""
    decoys: float | None = None
    """Decoys per non-zero. By default 3."""
    sparsity: float | tuple[float, float] | None = None
    """The share of zeros in both shares, or in R and in A+R."""
    max_leakage: float | None = None
    """The most that one node may learn, as a share of the matrix's entropy."""
    pad: Literal["masked", "optimal"] = "masked"
    scheme: Literal["sparse", "ramp", "packed"] = "sparse"
    colluders: int = 1
    compute: bool = False
    """Store the matrix so that nodes can multiply by it."""
    shuffle: bool = False
    """Permute rows and columns secretly."""

    def __post_init__(self) -> None:
        for name, choices in (
            ("pad", ("masked", "optimal")),
            ("scheme", ("sparse", "ramp", "packed")),
            ("compute", (False, True)),
            ("shuffle", (False, True)),
        ):
            if getattr(self, name) not in choices:
                raise InvalidInputError(f"{name} must be one of {choices}, not {getattr(self, name)!r}")
            self._set(name, choices[choices.index(getattr(self, name))])
        self._set_number("stragglers", int, 0)
        self._set_number("colluders", int, 1)
        self._set_number("decoys", float, 0)
        self._set_number("max_leakage", float, 0, 1)
        if isinstance(self.sparsity, tuple | list) and len(self.sparsity) == 2:
            self._set("sparsity", tuple(float(as_share("sparsity", share)) for share in self.sparsity))
        else:
            self._set_number("sparsity", float, 0, 1)
        self._check_combination()

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _set_number(self, name: str, kind: type, least: float, most: float = sys.float_info.max) -> None:
        value = getattr(self, name)
        if value is None and name != "colluders":
            return
        given: Any = value
        expected = numbers.Integral if kind is int else numbers.Real
        if isinstance(value, bool) or not isinstance(value, expected) or not least <= given <= most:
            noun = "an integer" if kind is int else "a number"
            bounds = f"of at least {least}" if most > 1 else f"from {least} to {most}"
            raise InvalidInputError(f"{name} must be {noun} {bounds}, not {value!r}")
        self._set(name, kind(value))

    def _check_combination(self) -> None:
        given = [name for name in ("decoys", "sparsity", "max_leakage") if getattr(self, name) is not None]
        if len(given) > 1:
            raise InvalidInputError(
                f"give one of decoys, sparsity and max_leakage, not {' and '.join(given)}"
            )
        if self.scheme != "sparse":
            given += [name for name in ("compute", "shuffle") if getattr(self, name)]
            given += ["pad"] if self.pad != "masked" else []
            if given:
                raise InvalidInputError(f"{given[0]} belongs to scheme='sparse', not to {self.scheme!r}")
        elif self.colluders > 1:
            raise InvalidInputError(
                f"the sparse scheme resists one curious node, not {self.colluders}: "
                "use scheme='ramp' or scheme='packed'"
            )
        elif not given:
            self._set("decoys", float(DEFAULT_DECOYS))
        if self.pad == "masked" and isinstance(self.sparsity, tuple) and len(set(self.sparsity)) > 1:
            raise InvalidInputError("a masked pad gives both shares one sparsity: use pad='optimal' for two")


def placement_for(policy: Policy, nodes: int) -> Placement:
    stragglers = policy.stragglers
    if stragglers is None:
        stragglers = int(nodes >= max(4, policy.colluders + 2))
    return Placement(nodes, stragglers, None if policy.scheme == "sparse" else policy.colluders)


def stored_widths(policy: Policy, dtype: np.dtype[Any]) -> tuple[int, ...]:
    """The planes of a stored entry. With `compute`, the last is the word that nodes multiply."""
    if not policy.compute:
        return word_widths(dtype)
    return (8,) if dtype.kind in "biu" else (*word_widths(dtype), 8)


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
