"""Dealing a segment's entries to pieces, and filling every piece up with decoys."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute.lines import Integers, Numbers
from sparseshare.core.crypto.randomness import Keystream
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.schemes.spread.square import ENTRY_BITS, Square
from sparseshare.core.util.effort import is_large

_PARTNERS = 8
_ROUNDS_PER_DRAW = 64
_DRAWS = 200


@dataclass(frozen=True, eq=False)
class Dealing:
    """One axis."""

    pieces: Numbers
    """The piece of each entry."""
    owners: Integers
    """The row or column of each piece, or -1."""


@dataclass(frozen=True, eq=False)
class Pattern:
    square: Square
    rows: Dealing
    columns: Dealing
    cells: Integers
    """For each row piece, ascending. The high half is a column, and the low half 1 + its entry, or 0."""

    def offsets(self, rows: slice) -> Integers:
        """Row-major from the first of these rows: all that a node sees of the pattern."""
        offsets = self.cells[rows] >> ENTRY_BITS
        offsets += np.arange(len(offsets))[:, None] * self.square.side
        return offsets.ravel()

    def entry_numbers(self, rows: slice) -> Integers:
        """From 1. A decoy has 0."""
        return self.cells[rows].ravel() & (1 << ENTRY_BITS) - 1


def square_for(rows: Numbers, columns: Numbers, pieces: int, decoys: float) -> Square:
    lines = max(int(np.count_nonzero(np.bincount(lines))) for lines in (rows, columns))
    return Square.of(len(rows), lines, pieces, decoys)


def draw_pattern(rows: Numbers, columns: Numbers, square: Square, stream: Keystream) -> Pattern:
    """For entries in these rows and columns, whose numbers must not far exceed the count of entries."""
    deal, fill = _dealt, _filled
    # Trading needs room, and many decoys to trade with.
    is_roomy = square.width <= square.side / 4 and len(rows) <= 0.9 * square.positions
    if is_large(len(rows)) and is_roomy:
        from sparseshare.core.schemes.spread.pattern_kernels import dealt as deal
        from sparseshare.core.schemes.spread.pattern_kernels import filled as fill

    def dealing(lines: Numbers) -> Dealing:
        """A line of d entries gets ⌈d / t⌉ pieces, and its entries go round them in random order."""
        counts = np.bincount(lines)
        loads = range(1, int(counts.max()))
        load = 1 + bisect_left(loads, True, key=lambda t: (-(-counts // t)).sum() <= square.side)
        spans = -(-counts // load)
        pieces, secret_places = deal(lines, counts, spans, square.side, stream)
        owners = np.full(square.side, -1)
        owners[secret_places[: spans.sum()]] = np.repeat(np.arange(len(counts)), spans)
        return Dealing(pieces, owners)

    by_row, by_column = dealing(rows), dealing(columns)
    return Pattern(square, by_row, by_column, fill(by_row.pieces, by_column.pieces, square, stream))


def _dealt(
    lines: Numbers, counts: Integers, spans: Integers, side: int, stream: Keystream
) -> tuple[Numbers, Numbers]:
    """Each entry's piece, and the secret permutation that the lines take their pieces from in turn."""
    first_piece, first_entry = np.cumsum(spans) - spans, np.cumsum(counts) - counts
    order = _shuffled(len(lines), stream)
    order = order.take(_sorting(lines.take(order).astype(np.int64)))
    turns = np.arange(len(lines)) - np.repeat(first_entry, counts)
    turns %= np.repeat(spans, counts)
    turns += np.repeat(first_piece, counts)
    secret_places, pieces = _shuffled(side, stream).astype(np.uint32), np.empty(len(lines), np.uint32)
    pieces[order] = secret_places.take(turns)
    return pieces, secret_places


def _filled(row_pieces: Numbers, column_pieces: Numbers, square: Square, stream: Keystream) -> Integers:
    side, width = square
    real = row_pieces.astype(np.int64) * side + column_pieces
    order = np.argsort(real)
    if 2 * width <= side:
        row_needs, column_needs = (
            width - np.bincount(each, minlength=side) for each in (row_pieces, column_pieces)
        )
        marked = _fill(real, row_needs, column_needs, stream)
    else:  # So crowded a square is drawn by its gaps.
        gaps = np.full(side, side - width)
        real_and_gaps, marked = _fill(real, gaps, gaps, stream), 2 * np.arange(side**2) + 1
        marked[real] -= 1
        marked = np.delete(marked, real_and_gaps.compress(real_and_gaps & 1) >> 1)
    cells: Integers = (marked >> 1) % side << ENTRY_BITS
    cells[np.flatnonzero(marked & 1 == 0)] |= order + 1
    return cells.reshape(side, width)


def _sorting(keys: Integers) -> Integers:
    """A stable argsort by the keys' low bits, above each one's number. Plain sorts are far faster."""
    bits = len(keys).bit_length()
    keys <<= bits
    keys |= np.arange(len(keys))
    keys.sort()
    keys &= (1 << bits) - 1
    return keys


def _shuffled(count: int, stream: Keystream) -> Integers:
    """A permutation, by sorting random keys. Two keys tie with a chance of about count / 2^63."""
    return _sorting(stream.words(count, np.int64))


def _fill(real: Integers, row_needs: Integers, column_needs: Integers, stream: Keystream) -> Integers:
    """Adds so many positions to each row and column. Gives all in order, doubled, plus one if new."""
    side = len(row_needs)
    starts = np.repeat(np.arange(side) * side, row_needs)
    for _ in range(_DRAWS):
        columns = np.repeat(np.arange(side), column_needs).take(_shuffled(len(starts), stream))
        for _ in range(_ROUNDS_PER_DRAW):
            marked = np.concatenate([real, starts + columns])
            marked += marked
            marked[len(real) :] += 1
            marked.sort()
            repeated = marked[1:].compress(marked[1:] ^ marked[:-1] <= 1) >> 1
            if not len(repeated):
                return marked
            _swap_away(_holders(repeated, starts, columns, side), starts, columns, marked, stream)
    raise InvalidInputError(
        "no room was found for the decoys among these pieces: use more pieces or more decoys"
    )


def _holders(positions: Integers, starts: Integers, columns: Integers, side: int) -> Integers:
    """The new positions that are among these. Only their rows are looked at."""
    rows = np.unique(positions // side) * side
    first, stop = np.searchsorted(starts, rows), np.searchsorted(starts, rows, "right")
    lengths = stop - first
    near: Integers = np.arange(lengths.sum()) + np.repeat(stop - np.cumsum(lengths), lengths)
    return near.compress(np.isin(starts.take(near) + columns.take(near), positions))


def _swap_away(
    clashing: Integers, starts: Integers, columns: Integers, marked: Integers, stream: Keystream
) -> None:
    """Each trades columns with a random other, where both then come to a free position."""

    def is_free(positions: Integers) -> NDArray[np.bool_]:
        found: NDArray[np.bool_] = (
            marked.take(np.searchsorted(marked, 2 * positions), mode="clip") >> 1 != positions
        )
        return found

    is_used = np.zeros(len(starts), bool)
    for _ in range(_PARTNERS):
        clashing = clashing.compress(~is_used.take(clashing))
        others = (stream.words(len(clashing), np.uint64) % np.uint64(len(starts))).astype(np.int64)
        fits = is_free(starts.take(clashing) + columns.take(others)) & is_free(
            starts.take(others) + columns.take(clashing)
        )
        pairs = np.stack([clashing, others]).compress(fits & ~is_used.take(others), axis=1)
        # A trade is made only if it is the first to name both its members.
        _, first_use = np.unique(pairs.T, return_index=True)
        pairs = pairs.compress(np.bincount(first_use // 2, minlength=pairs.shape[1]) == 2, axis=1)
        columns[pairs] = columns[pairs[::-1]]
        is_used[pairs] = True
