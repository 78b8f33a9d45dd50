"""What the owner asks for. Each scheme checks its own fields."""

import numbers
import sys
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from sparseshare.core.errors import InvalidInputError
from sparseshare.core.schemes.registry import SCHEMES
from sparseshare.core.theory.laws import as_fraction


@dataclass(frozen=True, kw_only=True)
class Policy:
    """How a matrix is shared. Give at most one of `decoys`, `sparsity` and `max_leakage`."""

    stragglers: int | None = None
    """How many nodes may be slow or lost. By default 1, if the scheme has a node to spare."""
    decoys: float | None = None
    """Decoys per non-zero. By default 3, or 1 under spread."""
    sparsity: float | tuple[float, float] | None = None
    """The fraction of zeros in both shares, or in R and in A+R."""
    max_leakage: float | None = None
    """The most that one node may learn, as a fraction of the matrix's entropy."""
    pad: Literal["masked", "optimal"] = "masked"
    scheme: str = "sparse"
    """One of "sparse", "spread", "ramp" or "packed"."""
    colluders: int = 1
    compute: bool = False
    """Store the matrix so that nodes can multiply by it."""
    shuffle: bool = False
    """Permute rows and columns secretly."""
    precision: Literal["single", "double"] | None = field(default=None, hash=False)
    """Of products with floats: one 64-bit word or two. By default single, if a float32 holds the dtype."""
    pieces: int | None = None
    """Under spread, how many pieces a row or column is cut into on average. By default 4."""

    def __post_init__(self) -> None:
        for name, choices in (
            ("pad", ("masked", "optimal")),
            ("scheme", tuple(SCHEMES)),
            ("compute", (False, True)),
            ("shuffle", (False, True)),
            ("precision", (None, "single", "double")),
        ):
            if getattr(self, name) not in choices:
                raise InvalidInputError(f"{name} must be one of {choices}, not {getattr(self, name)!r}")
            self._set(name, choices[choices.index(getattr(self, name))])
        self._set_number("stragglers", int, 0)
        self._set_number("colluders", int, 1)
        self._set_number("pieces", int, 2)
        self._set_number("decoys", float, 0)
        self._set_number("max_leakage", float, 0, 1)
        if isinstance(self.sparsity, tuple | list) and len(self.sparsity) == 2:
            self._set("sparsity", tuple(float(as_fraction("sparsity", each)) for each in self.sparsity))
        else:
            self._set_number("sparsity", float, 0, 1)
        self._check_combination()

    def __eq__(self, other: object) -> bool:
        """An unset precision matches either, so a policy still equals itself once `put` has settled it."""
        if not isinstance(other, Policy):
            return NotImplemented
        differing = [
            each.name for each in fields(self) if getattr(self, each.name) != getattr(other, each.name)
        ]
        return not differing or (differing == ["precision"] and None in (self.precision, other.precision))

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
        for name, default in SCHEMES[self.scheme].settle(self).items():
            self._set(name, default)
        if self.precision and not self.compute:
            raise InvalidInputError("precision is that of products, and needs compute=True")
