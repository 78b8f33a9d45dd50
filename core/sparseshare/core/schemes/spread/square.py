"""The public size of a segment's pattern."""

import math
from typing import NamedTuple

from sparseshare.core.compute.domain import MAX_AXIS
from sparseshare.core.shares.chunks import most_entries

TILE_BITS = 14
ENTRY_BITS = 32
_MOST_POSITIONS = (1 << ENTRY_BITS) - 1


class Square(NamedTuple):
    """L × L pieces, with D positions in every row and in every column."""

    side: int
    width: int

    @classmethod
    def of(cls, nonzeros: int, lines: int, pieces: int, decoys: float) -> "Square":
        """`lines` is the larger of the counts of non-empty rows and of non-empty columns."""
        if not nonzeros:
            return cls(0, 0)
        lines = rounded_up(lines)
        side = min(pieces * lines, nonzeros)
        width = math.ceil(min((1 + decoys) * nonzeros / side, side))
        if side < nonzeros:  # Each line can waste a piece, and the others must hold all the entries.
            width = min(max(width, -(-nonzeros // (side - lines))), side)
        return cls(side, width)

    @property
    def positions(self) -> int:
        return self.side * self.width

    def is_storable(self, words: int) -> bool:
        return (
            self.side * words <= MAX_AXIS
            and self.width <= most_entries((8,) * words)
            and self.positions <= _MOST_POSITIONS
        )

    def block_rows(self, words: int) -> int:
        """A block is one chunk."""
        return most_entries((8,) * words) // max(self.width, 1)

    def blocks(self, first_block: int, words: int) -> range:
        return range(first_block, first_block - (-self.side // self.block_rows(words)))


def rounded_up(count: int) -> int:
    """To three significant bits, so that nodes do not learn it exactly."""
    unit = 1 << max(count.bit_length() - 3, 0)
    return -(-count // unit) * unit
