"""A = (A+R) - R, block by block."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from sparseshare.core.compute.domain import is_exact
from sparseshare.core.crypto.alphabets import Words
from sparseshare.core.crypto.keys import Keys
from sparseshare.core.crypto.shuffle import Shuffle
from sparseshare.core.matrix.entries import Entries, in_order
from sparseshare.core.matrix.planes import take, word_widths
from sparseshare.core.matrix.rows import Wanted
from sparseshare.core.schemes.contents import Form, Stored
from sparseshare.core.schemes.sparse.sampling import reveal
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.shares.coded import Difference, is_fusable
from sparseshare.core.theory.placement import Block, Kind, SubShare, row_blocks
from sparseshare.core.util.threads import decoding_map


def decode(stored: Stored, rows: Wanted, gathered: Callable[[int], object]) -> Iterator[Entries]:
    contents = stored.contents
    if not contents.policy.shuffle:
        yield from _revealed(stored, rows)
        return
    for segment_rows, keys in zip(contents.row_ranges, stored.keys, strict=True):
        if rows.meets(segment_rows.start, segment_rows.stop):
            yield _unshuffled(stored, keys, segment_rows, rows, gathered)


def _unshuffled(
    stored: Stored, keys: Keys, rows: range, wanted: Wanted, gathered: Callable[[int], object]
) -> Entries:
    """The segment's range, with the entries of the wanted rows alone."""
    # Every block is read: asking only for those that hold the rows would show nodes where they went.
    columns = stored.contents.columns
    shuffle, origin = Shuffle(keys, len(rows), columns), rows.start * columns
    parts, count = [], 0
    for piece in _revealed(stored, Wanted(rows)):
        positions = shuffle.original_positions(piece.moved(-origin))
        found = positions // columns + rows.start
        kept = np.flatnonzero(wanted.meets(found, found + 1))
        gathered(count := count + len(kept))
        parts.append((positions.take(kept), *take(piece.planes, kept)))
    offsets, *planes = map(np.concatenate, zip(*parts, strict=True))
    parts.clear()
    return in_order(len(rows) * columns, offsets, tuple(planes)).moved(origin)


def _revealed(stored: Stored, rows: Wanted) -> Iterator[Entries]:
    contents, nodes = stored.contents, stored.contents.placement.nodes
    near = list(row_blocks(contents.runs, rows.hull.start, rows.hull.stop))
    blocks = list(
        compress(near, rows.meets([each.first_row for each in near], [each.stop_row for each in near]))
    )
    wanted: dict[int, list[int]] = {}
    for block in blocks:
        wanted.setdefault(block.number % nodes, []).append(block.number)
    with ExitStack() as stack:
        pads, paddeds = {}, {}
        for number, numbers in wanted.items():
            pads[number] = stack.enter_context(stored.supply.chunks(SubShare(Kind.PAD, number), numbers))
            paddeds[number] = stack.enter_context(
                stored.supply.chunks(SubShare(Kind.PADDED, number), numbers)
            )
        pairs = (
            _Pair(block, pad, padded)
            for block in blocks
            for pad, padded in _overlapping(pads[block.number % nodes], paddeds[block.number % nodes])
        )
        yield from decoding_map(partial(_reveal, contents), pairs)


class _Pair(NamedTuple):
    block: Block
    pad: Chunk
    padded: Chunk


def _reveal(form: Form, pair: _Pair) -> Entries:
    # The first planes are the value, or an integer's low word. Those for products need not be subtracted.
    widths = word_widths(form.dtype)
    is_widened = form.policy.compute and is_exact(form.dtype) and form.dtype.itemsize < 8
    origin, first, second = pair.block.first_row * form.columns, pair.pad, pair.padded
    are_twins = first.has_positions_of(second)
    if are_twins and len(widths) == 1 and not is_widened and is_fusable(first.code):
        return Difference(origin + first.start, first.span, first.code, second.words[0], first.words[0])
    kept = slice(len(widths))
    pad = first.decode(kept)
    padded = pad.with_planes(second.words[kept]) if are_twins else second.decode(kept)
    piece = reveal(pad.between(padded.start, padded.stop), padded.between(pad.start, pad.stop), Words(widths))
    if is_widened:
        piece = piece.with_planes((piece.planes[0].astype(f"u{form.dtype.itemsize}"),))
    return piece.moved(origin)


def _overlapping(pads: Iterator[Chunk], paddeds: Iterator[Chunk]) -> Iterator[tuple[Chunk, Chunk]]:
    """The next block's chunks, paired wherever their ranges meet. Each share is cut at its own places."""
    pad, padded = next(pads), next(paddeds)
    yield pad, padded
    while not (pad.last and padded.last):
        stop = min(pad.start + pad.span, padded.start + padded.span)
        if pad.start + pad.span == stop:
            pad = next(pads)
        if padded.start + padded.span == stop:
            padded = next(paddeds)
        yield pad, padded
