"""The public description of one version of a matrix, which every node holds."""

from dataclasses import dataclass
from typing import NamedTuple

from sparseshare.core.crypto.keys import Keys
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.schemes.contents import LONG_DOUBLE, Contents
from sparseshare.core.schemes.registry import scheme_of
from sparseshare.core.theory.placement import SECRET_KINDS, Kind, Placement, SubShare


class Lineage(NamedTuple):
    """Where a revision comes from. It has its origin's key and slots, and every row in the same place."""

    origin: str
    """The version that `put` wrote."""
    ancestors: tuple[str, ...]
    """The marks of the versions that led to it, the latest last. Only the last few are kept."""


@dataclass(frozen=True)
class Manifest:
    format: int
    name: str
    version: str
    nodes: tuple[str, ...]
    """The identity of the node in each slot, or "" where it was not known."""
    address_hints: tuple[str, ...]
    key_digests: tuple[str, ...]
    commit_lock: str
    contents: Contents | None
    """None in the version that records a deletion."""
    sealed: bytes
    """The segments' secrets, which only the version's key opens."""
    lineage: Lineage | None = None
    """None unless an append or a compaction wrote it."""

    @property
    def origin(self) -> str:
        return self.lineage.origin if self.lineage else self.version

    @property
    def matrix(self) -> Contents:
        if self.contents is None:
            raise InvalidInputError(f"this version records that {self.name!r} was deleted")
        if self.contents.dtype.char in "gG" and self.contents.long_double != LONG_DOUBLE:
            raise InvalidInputError(
                f"{self.name!r} holds long doubles with {self.contents.long_double} fraction bits, and this "
                f"machine's have {LONG_DOUBLE}: read it on the kind of processor that wrote it"
            )
        return self.contents

    @property
    def placement(self) -> Placement:
        return self.contents.placement if self.contents else deletion_placement(len(self.nodes))

    def blocks(self, sub_share: SubShare) -> list[int]:
        """The numbers of a sub-share's blocks, in the order of its rows."""
        if sub_share.kind in SECRET_KINDS:
            return self.matrix.secret_blocks(sub_share.kind)
        return scheme_of(self.matrix.policy).blocks(self.matrix, sub_share)

    def held_by(self, slot: int) -> list[SubShare]:
        """The sub-shares of a slot that have any blocks."""
        kinds = list(Kind) if self.contents else []
        return [part for kind in kinds for part in self.placement.held_by(slot, kind) if self.blocks(part)]


class SegmentSecret(NamedTuple):
    keys: Keys
    nonzeros: int


def deletion_placement(nodes: int) -> Placement:
    """A deletion holds no data, so any majority of two or more nodes can record it."""
    return Placement(nodes, (nodes - 1) // 2 if nodes > 2 else 0, 1)
