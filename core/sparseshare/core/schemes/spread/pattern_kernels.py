"""Dealing and filling as in `pattern`, by compiled shuffles in place of sorts. Only for a large matrix."""

from typing import Any

import numpy as np

from sparseshare.core.compute.lines import Integers, Numbers
from sparseshare.core.crypto.randomness import Keystream
from sparseshare.core.schemes.spread.square import ENTRY_BITS, Square
from sparseshare.core.util.jit import Array, compiled, high_word

_DRAWS = 1 << 16


def dealt(
    lines: Numbers, counts: Integers, spans: Integers, side: int, stream: Keystream
) -> tuple[Numbers, Numbers]:
    secret_places = np.arange(side, dtype=np.uint32)
    _shuffle(secret_places, np.array([side]), stream)
    turns = _in_turn(counts, spans, secret_places, np.empty(len(lines), np.uint32))
    _shuffle(turns, np.cumsum(counts), stream)
    return _take_turns(lines, turns, np.cumsum(counts) - counts, np.empty_like(turns)), secret_places


def filled(row_pieces: Numbers, column_pieces: Numbers, square: Square, stream: Keystream) -> Integers:
    """Free places of rows and of columns are paired at random. A pair that repeats trades with another."""
    cells, row_loads = np.empty(square, np.int64), np.zeros(square.side, np.int32)
    column_needs = np.full(square.side, square.width, np.int32)
    _place(row_pieces, column_pieces, cells, row_loads, column_needs)
    decoys = np.repeat(np.arange(square.side, dtype=np.uint32), column_needs)
    _shuffle(decoys, np.array([len(decoys)]), stream)
    repeats = np.array(_add_decoys(decoys, cells, row_loads), np.int64)
    while len(repeats):
        repeats = repeats[_trade(repeats, cells, stream.words(_DRAWS, np.uint64)) :]
    cells.sort(axis=1)
    return cells


def _shuffle(items: Numbers, ends: Integers, stream: Keystream) -> None:
    """Each run of items by itself."""
    for first in range(0, len(items), _DRAWS):
        _swap(items, first, ends, stream.words(min(_DRAWS, len(items) - first), np.uint64))


@compiled
def _swap(items: Array, first: int, ends: Array, draws: Array) -> None:
    """Fisher and Yates. With 64 bits for each draw, the bias is below one part in 2^32."""
    run = np.searchsorted(ends, first)
    for at in range(first, first + len(draws)):
        while ends[run] <= at:
            run += 1
        other = at + np.int64(high_word(draws[at - first], np.uint64(ends[run] - at)))
        items[at], items[other] = items[other], items[at]


@compiled
def _in_turn(counts: Array, spans: Array, places: Array, turns: Array) -> Array:
    at = first = 0
    for line in range(len(counts)):
        turn = 0
        for _ in range(counts[line]):
            turns[at] = places[first + turn]
            at, turn = at + 1, turn + 1 if turn + 1 < spans[line] else 0
        first += spans[line]
    return turns


@compiled
def _take_turns(lines: Array, turns: Array, cursors: Array, pieces: Array) -> Array:
    for entry, line in enumerate(lines):
        pieces[entry] = turns[cursors[line]]
        cursors[line] += 1
    return pieces


@compiled
def _place(
    row_pieces: Array, column_pieces: Array, cells: Array, row_loads: Array, column_needs: Array
) -> None:
    for entry, row in enumerate(row_pieces):
        cells[row, row_loads[row]] = np.int64(column_pieces[entry]) << ENTRY_BITS | entry + 1
        row_loads[row] += 1
        column_needs[column_pieces[entry]] -= 1


@compiled
def _add_decoys(decoys: Array, cells: Array, row_loads: Array) -> Any:
    """Gives the cells whose column their row has already."""
    side, width = cells.shape
    last_row, taken, repeats = np.full(side, -1, np.int32), 0, []
    for row in range(side):
        for at in range(width):
            if at >= row_loads[row]:
                cells[row, at] = np.int64(decoys[taken]) << ENTRY_BITS
                taken += 1
            column = cells[row, at] >> ENTRY_BITS
            if last_row[column] == row:
                repeats.append(row * width + at)
            last_row[column] = row
    return repeats


@compiled
def _count(row: Array, cell: int) -> int:
    count = 0
    for other in row:
        count += other >> ENTRY_BITS == cell >> ENTRY_BITS
    return count


@compiled
def _trade(repeats: Array, cells: Array, draws: Array) -> int:
    """Gives how many of the repeats are gone when the draws run out."""
    width, done = cells.shape[1], 0
    for draw in draws:
        row, at = divmod(repeats[done], width)
        other_row, other_at = divmod(np.int64(high_word(draw, np.uint64(cells.size))), width)
        own, other = cells[row, at], cells[other_row, other_at]
        if other & (1 << ENTRY_BITS) - 1 or _count(cells[row], other) or _count(cells[other_row], own):
            continue
        cells[row, at], cells[other_row, other_at] = other, own
        done += 1
        if done == len(repeats):
            break
    return done
