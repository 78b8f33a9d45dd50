"""What a scheme tells `audit`."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.crypto.randomness import Keystream

if TYPE_CHECKING:
    from sparseshare.core.policy import Policy

Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Pair:
    """Two nodes, by their place in the cluster's list, and how many rows they can rebuild together."""

    nodes: tuple[int, int]
    rows: int


@dataclass(frozen=True)
class Exposure:
    pairs: tuple[Pair, ...]
    verdict: tuple[str, ...]
    """In sentences, for where there are no positions to measure."""
    advice: tuple[str, ...]
    is_noise: bool
    """Whether all that a node holds is uniform noise."""
    positions: Positions | None
    """What there is to measure."""


@dataclass(frozen=True, eq=False)
class View:
    """What a node holds of one sharing, in its own coordinates. From `real` on, it is for marking guesses."""

    rows: int
    columns: int
    held: Sequence[range]
    """Its rows, ascending."""
    stored: Indices
    """Row-major positions, ascending."""
    real: Mask
    row_origins: Callable[[Indices], Indices]
    """The matrix's row that each of these stands for, or -1."""
    column_origins: Callable[[Indices], Indices]
    cuts_lines: bool
    """Whether a row or column is seen as several."""
    hides_lines: bool
    """Whether rows and columns are stored under other numbers."""
    values_in_clear: int
    bits_shown: float
    """What it learns of the pattern without looking for structure, as from the positions that it lacks."""
    blind_bits: float
    """What it then takes to say which stored positions are real."""


class Outcome(NamedTuple):
    """What an audit found, as far as a scheme's comments depend on it."""

    wins: Collection[str]
    """The guesses that beat chance."""
    values_in_clear: int
    chance: float


class Remarks(NamedTuple):
    verdict: Sequence[str]
    advice: Sequence[str]


class Drawn(Protocol):
    """One sharing, without its values."""

    def views(self) -> Mapping[int, Callable[[], View]]:
        """By slot. Of nodes that are as well off as each other, one is enough."""

    def whole_share(self) -> View | None:
        """None if that is what every node holds."""


class Positions(Protocol):
    """All that is needed to draw the positions that nodes would store."""

    @property
    def expected_count(self) -> float: ...

    def draw(self, stream: Keystream) -> Drawn: ...

    def remarks(self, outcome: Outcome) -> Remarks: ...

    def safer_policies(self) -> Iterable[Policy]:
        """To try in turn, if a guess beats chance."""


def contains(ascending: Indices, wanted: Indices) -> Mask:
    if len(ascending) == 0:
        return np.zeros(len(wanted), bool)
    found: Mask = ascending.take(np.searchsorted(ascending, wanted), mode="clip") == wanted
    return found


def flag_bits(ones: int, total: int, part: float, whole: float) -> float:
    """The length of `total` flags, coded as if each were set with chance part / whole."""
    chance = min(part / whole, 1.0) if whole else 0.0
    with np.errstate(divide="ignore"):
        terms = ((ones, np.log(chance)), (total - ones, np.log1p(-chance)))
    return float(sum(-count * log for count, log in terms if count) / np.log(2))
