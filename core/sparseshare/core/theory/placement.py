"""Which node holds which sub-share, and which rows make up a sub-share."""

import numbers
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

from sparseshare.core.errors import InvalidInputError

MAX_NODES = 128


class Kind(IntEnum):
    """What a sub-share is a part of. But for the first two, a slot has the one with its number."""

    PAD = 1
    PADDED = 2
    RAMP = 3
    TABLES = 4
    LABELS = 5
    SPREAD = 6
    PIECES = 7


SPARSE_KINDS = (Kind.PAD, Kind.PADDED)
SECRET_KINDS = (Kind.TABLES, Kind.LABELS, Kind.PIECES)
"""The parts of the secret header, which every scheme stores alike."""


class SubShare(NamedTuple):
    kind: Kind
    number: int

    def __str__(self) -> str:
        in_the_paper = {Kind.PAD: "R", Kind.PADDED: "(A+R)"}
        return f"{in_the_paper.get(self.kind, self.kind.name.lower())}[{self.number}]"


def parse_sub_share(message: Any) -> SubShare:
    if message.kind not in list(Kind):
        raise InvalidInputError(f"a sub-share's kind is 1 to {len(Kind)}, not {message.kind}")
    return SubShare(Kind(message.kind), message.number)


@dataclass(frozen=True)
class Placement:
    """The paper's cyclic placement on slots 0 to n-1, or with `colluders` set, one ramp share a slot."""

    nodes: int
    stragglers: int
    colluders: int | None = None

    def __post_init__(self) -> None:
        n, lost = self.nodes, self.stragglers
        if not isinstance(n, numbers.Integral) or not 2 <= n <= MAX_NODES:
            raise InvalidInputError(f"a cluster has 2 to {MAX_NODES} nodes, not {n!r}")
        if self.colluders is None:
            most, reason = n // 2 - 1, "or a node would hold both shares of a row"
        elif not 1 <= self.colluders < n:
            raise InvalidInputError(f"{n} nodes resist 1 to {n - 1} colluders, not {self.colluders}")
        else:
            most = min((n - 1) // 2, n - 1 - self.colluders)
            reason = "as the remaining nodes must be a majority and outnumber the colluders"
        if not isinstance(lost, numbers.Integral) or not 0 <= lost <= most:
            raise InvalidInputError(f"{n} nodes allow 0 to {most} stragglers, not {lost!r}, {reason}")

    @property
    def replicas(self) -> int:
        return self.stragglers + 1

    @property
    def quorum(self) -> int:
        """Any this many nodes hold everything."""
        return self.nodes - self.stragglers

    @property
    def secrecy(self) -> int:
        """This many nodes together learn nothing from ramp shares or key shares."""
        return self.colluders or 1

    @property
    def parts(self) -> int:
        """n - ξ - z: of a ramp-shared stream, a node stores one part in this many."""
        return self.quorum - self.secrecy

    def holders(self, sub_share: SubShare) -> list[int]:
        """The slots that hold a sub-share. Taking the first of each spreads a read evenly."""
        if sub_share.kind not in SPARSE_KINDS:
            return [sub_share.number]
        shift = self.nodes // 2 if sub_share.kind == Kind.PAD else 0
        return [(sub_share.number - shift - j) % self.nodes for j in range(self.replicas)]

    def held_by(self, slot: int, kind: Kind) -> list[SubShare]:
        every = (SubShare(kind, number) for number in range(self.nodes))
        return [sub_share for sub_share in every if slot in self.holders(sub_share)]

    def rows_held(self, runs: Iterable["Run"]) -> list[tuple[int, int]]:
        """For each slot, how many rows of R and of A+R it holds."""
        rows = sub_share_rows(runs, self.nodes)
        held = [[0, 0] for _ in range(self.nodes)]
        for side, kind in enumerate(SPARSE_KINDS):
            for number, count in enumerate(rows):
                for slot in self.holders(SubShare(kind, number)):
                    held[slot][side] += count
        return [(pad, padded) for pad, padded in held]


def usual_stragglers(nodes: int, needed: int) -> int:
    """One, in a cluster of four or more that has a node beyond the `needed` ones."""
    return 1 if nodes >= max(4, needed + 1) else 0


class Run(NamedTuple):
    """Blocks with consecutive numbers that together hold the next `rows` rows.

    In the sparse scheme each has an equal part of the rows, and block b belongs to sub-share b mod n.
    """

    first_block: int
    blocks: int
    rows: int


class Block(NamedTuple):
    number: int
    first_row: int
    stop_row: int

    @property
    def rows(self) -> slice:
        return slice(self.first_row, self.stop_row)

    @property
    def height(self) -> int:
        return self.stop_row - self.first_row


def deal_rows(rows: int, nodes: int, most_rows: int, first_block: int = 0) -> list[Run]:
    """Cut rows into blocks of at most `most_rows`, so that sub-shares differ by at most one row."""
    if rows == 0:
        return []
    blocks = min(rows, nodes * -(-rows // (nodes * most_rows)))
    height, taller = divmod(rows, blocks)
    runs = [
        Run(first_block, taller, taller * (height + 1)),
        Run(first_block + taller, blocks - taller, (blocks - taller) * height),
    ]
    return [run for run in runs if run.blocks]


def sub_share_blocks(runs: Iterable[Run], number: int, nodes: int) -> list[int]:
    return [
        block
        for first, blocks, _ in runs
        for block in range(first + (number - first) % nodes, first + blocks, nodes)
    ]


def sub_share_rows(runs: Iterable[Run], nodes: int) -> list[int]:
    rows = [0] * nodes
    for run in runs:
        for turn in range(min(nodes, run.blocks)):
            blocks = len(range(turn, run.blocks, nodes))
            rows[(run.first_block + turn) % nodes] += blocks * run.rows // run.blocks
    return rows


def row_blocks(runs: Sequence[Run], first_row: int = 0, stop_row: int | None = None) -> Iterator[Block]:
    """The blocks of the sparse scheme that overlap a range of rows."""
    top = 0
    for run in runs:
        height = run.rows // run.blocks
        stop = run.blocks if stop_row is None else min(run.blocks, -((top - stop_row) // height))
        for i in range(max(0, (first_row - top) // height), stop):
            yield Block(run.first_block + i, top + i * height, top + (i + 1) * height)
        top += run.rows
