"""A square drawn in memory, as every node would see it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from sparseshare.core.compute.lines import Lines, Triplets
from sparseshare.core.crypto.randomness import Keystream
from sparseshare.core.matrix.sources import Source
from sparseshare.core.schemes.exposure import Indices, Outcome, Remarks, View, flag_bits
from sparseshare.core.schemes.spread.pattern import Dealing, draw_pattern
from sparseshare.core.schemes.spread.square import Square

if TYPE_CHECKING:
    from sparseshare.core.policy import Policy

DEFAULT_PIECES = 4


@dataclass(frozen=True, eq=False)
class SquarePositions:
    source: Source
    policy: Policy
    rows: Lines
    columns: Lines
    entries: Triplets
    square: Square

    @property
    def expected_count(self) -> float:
        return self.square.positions

    def draw(self, stream: Keystream) -> _Drawn:
        pattern = draw_pattern(self.entries.rows, self.entries.columns, self.square, stream)
        side, stored, real = self.square.side, self.square.positions, self.source.nonzeros
        return _Drawn(
            View(
                rows=side,
                columns=side,
                held=[range(side)],
                stored=pattern.offsets(slice(None)),
                real=pattern.entry_numbers(slice(None)) > 0,
                row_origins=owners_of(pattern.rows, self.rows, nobody=-1).take,
                column_origins=owners_of(pattern.columns, self.columns, nobody=-1).take,
                hides_lines=True,
                cuts_lines=True,
                values_in_clear=0,
                bits_shown=0.0,
                blind_bits=flag_bits(real, stored, real, stored),
            )
        )

    def remarks(self, outcome: Outcome) -> Remarks:
        side, width = self.square
        colluders = self.policy.colluders
        who = "one node learns" if colluders == 1 else f"any {colluders} nodes learn"
        verdict = [
            f"Every node sees one square of {side:,} by {side:,} pieces, with {width:,} positions in each "
            "row and column.",
            "Each piece has one non-zero, so the square is independent of the pattern."
            if side == self.source.nonzeros
            else "That it hides the pattern is measured, and not proved.",
            f"It is proved that {who} nothing of values or vectors. Any {colluders + 1} can read the values "
            "in the square, and so tell the decoys, and a few more the whole matrix.",
        ]
        return Remarks(verdict, ["Raise colluders if more nodes than that might pool what they hold."])

    def safer_policies(self) -> Iterator[Policy]:
        assert self.policy.pieces is not None
        return ever_more_pieces(self.policy, 2 * self.policy.pieces, self.source)


@dataclass(frozen=True)
class _Drawn:
    view: View

    def views(self) -> Mapping[int, Callable[[], View]]:
        return {0: lambda: self.view}

    def whole_share(self) -> None:
        """Every node holds the whole square."""


def ever_more_pieces(policy: Policy, pieces: int, source: Source) -> Iterator[Policy]:
    """Twice as many each time, until each non-zero is sure to have its own."""
    while True:
        yield replace(policy, pieces=pieces)
        if pieces**2 >= source.nonzeros:
            return
        pieces *= 2


def owners_of(dealing: Dealing, lines: Lines, nobody: int) -> Indices:
    """The row, or the column, of each piece."""
    indices = np.arange(len(lines)) if lines.listed is None else lines.listed
    return np.append(indices, nobody).take(dealing.owners)
