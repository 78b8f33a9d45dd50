"""Which revision may the next one build on? A pure function decides, so that no append is lost to another.

A revision is *chosen* once a quorum has prepared it, and only a chosen one is committed. A node prepares one
only if its writer has seen all the others there. So of two that are chosen, one writer knew of the other,
and these rules made it build on that.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from sparseshare.core.format.names import mark_of


@dataclass(frozen=True)
class Rival:
    """A prepared revision that is later than the current one."""

    version: str
    slots: frozenset[int]
    """Of the nodes that showed it."""
    ancestry: Collection[str] | None
    """Its own mark and its ancestors'. None if too few nodes vouch for it."""


def contenders(
    current: str, rivals: Sequence[Rival], voters: Collection[int], stragglers: int
) -> list[Rival]:
    """Those that a quorum may have prepared, if all but the `voters` have."""
    return [
        rival
        for rival in rivals
        if len(set(voters) - rival.slots) <= stragglers
        and (rival.ancestry is None or mark_of(current) in rival.ancestry)
    ]


def base_among(current: str, possible: Sequence[Rival]) -> str | None:
    """The version that includes all these contenders, or None if there is no such version yet."""
    if not possible:
        return current
    latest = max(possible, key=lambda rival: rival.version)
    return latest.version if latest.ancestry and includes(latest.ancestry, possible) else None


def includes(ancestry: Collection[str], possible: Sequence[Rival]) -> bool:
    return all(mark_of(rival.version) in ancestry for rival in possible)
