"""May a read answer yet, and what may be deleted? One pure function decides, from what nodes have said.

It does not trust majorities: a node restored from a backup has forgotten writes that it acknowledged, and
a newcomer never saw them. It asks what the nodes not heard could still prove.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

VOUCHERS = 2
"""The fewest headers that open a version. What one node alone holds, it may have forged."""


class Standing(Enum):
    COMMITTED = auto()
    """It opens, and a node shows its token."""
    CLAIMED = auto()
    """A node shows a token, but the version does not open, so the token cannot be checked."""
    UNCOMMITTED = auto()
    """No node shows a token, or only one that is provably false."""


@dataclass(frozen=True)
class Sighting:
    """One version of a name, as the nodes that were heard show it."""

    version: str
    standing: Standing
    holders: int
    """The nodes that show a header or a token of it."""
    nodes: int = 0
    """How many nodes it was written to, if it opens."""
    quorum: int = 0
    """How many of them hold everything, if it opens."""
    absent: int = 0
    """The identities that have had a slot and that no node answered to, as when a disk is unmounted."""
    vacated: int = 0
    """The slots that had a node, and for which none answered. Repair gives them a successor."""


@dataclass(frozen=True)
class Roll:
    """The listed nodes: those that answered, that still may, and that are shown to be down."""

    heard: int
    pending: int
    down: int


class Outcome(Enum):
    ANSWER = auto()
    WAIT = auto()
    WARN_UNHEARD = auto()
    """Answer, and say that nodes that are down could prove a later version."""
    WARN_CLAIMED = auto()
    """Answer, and say that too few nodes claim a later version, which nothing can prove."""
    REFUSE_TOO_FEW = auto()
    REFUSE_CLAIMED = auto()
    """A later version may have been acknowledged, so an earlier one will not do."""


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    current: str | None
    """The latest version that is provably committed."""
    claimed: str | None
    """The version behind WARN_CLAIMED or REFUSE_CLAIMED."""
    is_complete: bool
    """Whether every node and disk that could hold a version was heard."""
    removable: frozenset[str]
    """The versions of which a finished, abandoned or damaged copy may be deleted from a node."""

    @property
    def is_refusal(self) -> bool:
        return self.outcome in (Outcome.REFUSE_TOO_FEW, Outcome.REFUSE_CLAIMED)


def decide(
    sightings: Sequence[Sighting], roll: Roll, whole_slots: int = 0, vouchers: int = VOUCHERS
) -> Verdict:
    """`whole_slots` counts the slots whose copy of the current version has been read back and found whole.

    A reader that wants more `vouchers` still waits for any two nodes, as colluders may hide a version too.
    """
    committed = [each for each in sightings if each.standing is Standing.COMMITTED]
    current = max(committed, key=lambda each: each.version, default=None)
    later = [each for each in sightings if current is None or each.version > current.version]
    claims = [each for each in later if each.standing is Standing.CLAIMED]
    claim = max(claims, key=lambda each: (each.holders, each.version), default=None)

    # Nodes that the version was written to and that the client does not list are silent too.
    nodes = max(roll.heard + roll.pending + roll.down, current.nodes if current else 0)
    silent = nodes - roll.heard
    unheard = max(silent, current.vacated if current else 0)  # A missing disk may come back too.
    most_holders = max((each.holders for each in later), default=0)

    if 2 * roll.heard < nodes:
        outcome = Outcome.REFUSE_TOO_FEW
    elif claim and (current is None or claim.holders + silent >= vouchers):
        outcome = Outcome.REFUSE_CLAIMED
    elif claim:
        outcome = Outcome.WARN_CLAIMED
    elif unheard and most_holders + unheard >= VOUCHERS:
        outcome = Outcome.WARN_UNHEARD
    else:
        outcome = Outcome.ANSWER
    if roll.pending and outcome is not Outcome.ANSWER:
        outcome = Outcome.WAIT

    removable = set()
    if current and outcome in (Outcome.ANSWER, Outcome.WARN_CLAIMED, Outcome.WARN_UNHEARD):
        removable |= {each.version for each in sightings if each.version < current.version}
    if not silent and outcome in (Outcome.ANSWER, Outcome.WARN_CLAIMED):
        # A reader that wants more vouchers cannot tell a forgery from a write that fewer still hold.
        provable = [each for each in claims if each.holders >= VOUCHERS]
        removable |= {each.version for each in later if not each.absent and each not in provable}
        if current and whole_slots >= current.quorum:
            removable.add(current.version)
    return Verdict(
        outcome=outcome,
        current=current.version if current else None,
        claimed=claim.version if claim else None,
        is_complete=not unheard and not any(each.absent for each in (*later, current) if each),
        removable=frozenset(removable),
    )
