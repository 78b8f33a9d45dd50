"""What a scheme tells `audit`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sparseshare.core.schemes.sparse.views import StoredPositions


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
    positions: "StoredPositions | None"
    """What there is to measure."""
