"""Dealing a segment's entries to pieces, and filling every piece up with decoys."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute.lines import Integers
from sparseshare.core.crypto.randomness import Keystream
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.schemes.spread.square import Square

_PARTNERS = 8
_ROUNDS_PER_DRAW = 64
_DRAWS = 200


@dataclass(frozen=True, eq=False)
class Dealing:
    """One axis."""

    pieces: Integers
    """The piece of each entry."""
    owners: Integers
    """The row or column of each piece, or -1."""


@dataclass(frozen=True, eq=False)
class Pattern:
    square: Square
    rows: Dealing
    columns: Dealing
    positions: Integers
    """Row-major in the square and ascending: all that a node sees of it."""
    is_real: NDArray[np.bool_]
    entries: Integers
    """For each real position in turn, which entry it holds."""


def square_for(rows: Integers, columns: Integers, pieces: int, decoys: float) -> Square:
    lines = max(int(np.count_nonzero(np.bincount(lines))) for lines in (rows, columns))
    return Square.of(len(rows), lines, pieces, decoys)


def draw_pattern(rows: Integers, columns: Integers, square: Square, stream: Keystream) -> Pattern:
    """For entries in these rows and columns, whose numbers must not far exceed the count of entries."""
    from scipy import sparse  # A node imports this module, and one that only stores never loads scipy.

    by_row, by_column = _deal(rows, square.side, stream), _deal(columns, square.side, stream)
    numbered = sparse.coo_array(
        (np.arange(len(rows)), (by_row.pieces, by_column.pieces)), (square.side,) * 2
    ).tocsr()
    row_loads = np.diff(numbered.indptr)
    real = np.repeat(np.arange(square.side) * square.side, row_loads) + numbered.indices
    if 2 * square.width <= square.side:
        column_loads = np.bincount(numbered.indices, minlength=square.side)
        marked = _fill(real, square.width - row_loads, square.width - column_loads, stream)
    else:  # So crowded a square is drawn by its gaps.
        gaps = np.full(square.side, square.side - square.width)
        real_and_gaps, marked = _fill(real, gaps, gaps, stream), 2 * np.arange(square.side**2) + 1
        marked[real] -= 1
        marked = np.delete(marked, real_and_gaps.compress(real_and_gaps & 1) >> 1)
    is_real = marked & 1 == 0
    marked >>= 1
    return Pattern(square, by_row, by_column, marked, is_real, numbered.data)


def _deal(lines: Integers, side: int, stream: Keystream) -> Dealing:
    """A line of d entries gets ⌈d / t⌉ pieces, and its entries go round them in random order."""
    counts = np.bincount(lines)
    load = 1 + bisect_left(range(1, int(counts.max())), True, key=lambda t: (-(-counts // t)).sum() <= side)
    spans = -(-counts // load)
    first_piece, first_entry = np.cumsum(spans) - spans, np.cumsum(counts) - counts
    order = _shuffled(len(lines), stream)
    order = order.take(_sorting(lines.take(order)))
    turns = np.arange(len(lines)) - np.repeat(first_entry, counts)
    turns %= np.repeat(spans, counts)
    turns += np.repeat(first_piece, counts)
    secret_place = _shuffled(side, stream)
    pieces, owners = np.empty(len(lines), np.int64), np.full(side, -1)
    pieces[order] = secret_place.take(turns)
    owners[secret_place[: spans.sum()]] = np.repeat(np.arange(len(counts)), spans)
    return Dealing(pieces, owners)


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
