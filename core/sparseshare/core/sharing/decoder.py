"""From authentic chunks back to entries."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from itertools import islice
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute import fixedpoint
from sparseshare.core.crypto.alphabets import Words, take
from sparseshare.core.crypto.shuffle import Shuffle
from sparseshare.core.errors import CorruptionError
from sparseshare.core.format.headers import Opened
from sparseshare.core.format.manifest import flat_shape
from sparseshare.core.matrix.entries import Entries, in_order
from sparseshare.core.policy import stored_widths
from sparseshare.core.schemes.classical import packing
from sparseshare.core.schemes.sparse.sampling import reveal
from sparseshare.core.shares import stripes
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.theory.placement import SPARSE_KINDS, Kind, Run, SubShare, row_blocks
from sparseshare.core.util.threads import ordered_map


class Supply(Protocol):
    """Where chunks come from. It gives all that is asked for, authentic and in order, or raises."""

    def chunks(
        self, sub_share: SubShare, blocks: Sequence[int]
    ) -> AbstractContextManager[Iterator[Chunk]]: ...

    def stripes(self, kind: Kind, blocks: Sequence[int]) -> AbstractContextManager[Iterator[Sequence[Chunk]]]:
        """For each block, the chunks of a quorum of slots."""


class Sequencer:
    """Checks that a sub-share's chunks are the owner's, and that none is skipped or out of place."""

    def __init__(self, sub_share: SubShare, blocks: Sequence[int], tag_key: bytes) -> None:
        self._sub_share, self._blocks, self._tag_key = sub_share, blocks, tag_key
        self._done = self._piece = 0

    @property
    def complete(self) -> bool:
        return self._done == len(self._blocks)

    def accept(self, chunk: Chunk) -> Chunk:
        if not chunk.is_authentic(self._tag_key):
            raise CorruptionError(
                f"a chunk sent as {self._sub_share} was altered, or belongs to another matrix"
            )
        place = (chunk.sub_share, chunk.block, chunk.piece)
        if self.complete or place != (self._sub_share, self._blocks[self._done], self._piece):
            raise CorruptionError(f"a chunk of {self._sub_share} is missing or out of place")
        self._done, self._piece = (self._done + 1, 0) if chunk.last else (self._done, self._piece + 1)
        return chunk

    def finish(self) -> None:
        if not self.complete:
            raise CorruptionError(f"{self._sub_share} is cut short at block {self._blocks[self._done]}")


class _Extent(NamedTuple):
    """A range of bytes in one run's stream, and how to make entries of them."""

    run: Run
    start: int
    stop: int
    decode: Callable[[stripes.ByteReader], Iterator[Entries]]

    def blocks(self, stripe_bytes: int) -> range:
        first = self.run.first_block
        return range(first + self.start // stripe_bytes, first - (-self.stop // stripe_bytes))


class Decoder:
    def __init__(self, version: Opened, supply: Supply) -> None:
        self._version, self._supply = version, supply
        self._contents, self._placement = version.manifest.matrix, version.manifest.placement
        self._dtype = self._contents.dtype
        self._rows, self._columns = flat_shape(self._contents.shape)

    def annex(self, kind: Kind) -> bytes:
        blocks = self._version.manifest.blocks(SubShare(kind, 0))
        return stripes.unwrap_annex(b"".join(self._stream(kind, blocks))) if blocks else b""

    def entries(
        self, first_row: int, stop_row: int, gathered: Callable[[int], object] = lambda count: None
    ) -> Generator[Entries, None, None]:
        """Consecutive ranges that cover these rows, with positions counted from the first of them.

        Shuffled rows come as one range, and until then `gathered` is told how many entries are held.
        """
        start, stop = first_row * self._columns, stop_row * self._columns
        if start == stop:
            return
        if self._contents.policy.shuffle:
            yield self._unshuffled(start, stop, gathered)
            return
        pieces = self._sparse(first_row, stop_row) if self._contents.law else self._classical(start, stop)
        for piece in pieces:
            if piece.start < stop and piece.stop > start:
                yield piece.between(start, stop).moved(-start)

    def _unshuffled(self, start: int, stop: int, gathered: Callable[[int], object]) -> Entries:
        # Every block is read: asking only for those that hold the rows would show nodes where they went.
        shuffle = Shuffle(self._version.keys, self._rows, self._columns)
        parts, count = [], 0
        for piece in self._sparse(0, self._rows):
            positions = shuffle.original_positions(piece)
            wanted = np.flatnonzero((positions >= start) & (positions < stop))
            gathered(count := count + len(wanted))
            parts.append((positions.take(wanted) - start, *take(piece.planes, wanted)))
        offsets, *planes = map(np.concatenate, zip(*parts, strict=True))
        parts.clear()
        return in_order(stop - start, offsets, tuple(planes))

    def _sparse(self, first_row: int, stop_row: int) -> Iterator[Entries]:
        blocks, nodes = list(row_blocks(self._contents.runs, first_row, stop_row)), self._placement.nodes
        wanted: dict[int, list[int]] = {}
        for block in blocks:
            wanted.setdefault(block.number % nodes, []).append(block.number)
        with ExitStack() as stack:
            shares = {
                number: [
                    stack.enter_context(self._supply.chunks(SubShare(kind, number), numbers))
                    for kind in SPARSE_KINDS
                ]
                for number, numbers in wanted.items()
            }
            pairs = (
                (block.first_row * self._columns, *pair)
                for block in blocks
                for pair in _overlapping(*shares[block.number % nodes])
            )
            yield from ordered_map(lambda pair: self._reveal(*pair), pairs)

    def _reveal(self, origin: int, first: Chunk, second: Chunk) -> Entries:
        pad = first.decode()
        twins = (first.span, first.entries, first.code) == (second.span, second.entries, second.code)
        padded = second.decode(pad if twins else None)
        pad, padded = pad.between(padded.start, padded.stop), padded.between(pad.start, pad.stop)
        policy = self._contents.policy
        piece = reveal(pad, padded, Words(stored_widths(policy, self._dtype))).moved(origin)
        return fixedpoint.without_words(piece, self._dtype) if policy.compute else piece

    def _classical(self, start: int, stop: int) -> Iterator[Entries]:
        """One stream serves every run, or each part of a Dask array would cost its own round trips."""
        size, extents = stripes.stripe_bytes(self._placement), list(self._extents(start, stop))
        stream = self._stream(Kind.RAMP, [block for extent in extents for block in extent.blocks(size)])
        for extent in extents:
            reader = stripes.ByteReader(islice(stream, len(extent.blocks(size))))
            reader.read(extent.start % size)
            yield from extent.decode(reader)

    def _extents(self, start: int, stop: int) -> Iterator[_Extent]:
        packed = self._contents.policy.scheme == "packed"
        table = np.frombuffer(self.annex(Kind.TABLES), packing.RECORD)
        ends = np.cumsum(table["span"], dtype=np.int64)
        origin = 0
        for run in self._contents.runs:
            end = origin + run.rows * self._columns
            low, high = max(start, origin), min(stop, end)
            if low < high and packed:
                records = slice(*np.searchsorted(ends, [origin, end], "right"))
                yield self._packed(run, table[records], ends[records], low, high)
            elif low < high:
                yield self._dense(run, origin, low, high)
            origin = end

    def _dense(self, run: Run, origin: int, start: int, stop: int) -> _Extent:
        size = self._dtype.itemsize

        def decode(reader: stripes.ByteReader) -> Iterator[Entries]:
            for at in range(start, stop, packing.DENSE_WINDOW):
                data = reader.read(min(packing.DENSE_WINDOW, stop - at) * size)
                yield packing.dense_entries(data, at, self._dtype)

        return _Extent(run, (start - origin) * size, (stop - origin) * size, decode)

    def _packed(
        self, run: Run, table: NDArray[Any], ends: NDArray[np.int64], start: int, stop: int
    ) -> _Extent:
        first, last = np.searchsorted(ends, [start, stop - 1], "right")

        def decode(reader: stripes.ByteReader) -> Iterator[Entries]:
            wanted = zip(table[first : last + 1].tolist(), ends[first:].tolist(), strict=False)
            records = ((reader.read(size), end - span, span) for (span, size), end in wanted)
            return ordered_map(lambda record: packing.unpack(*record, self._dtype), records)

        return _Extent(run, int(table["size"][:first].sum()), int(table["size"][: last + 1].sum()), decode)

    def _stream(self, kind: Kind, blocks: Sequence[int]) -> Iterator[bytes]:
        with self._supply.stripes(kind, blocks) as shares:
            for chunks in shares:
                yield stripes.open_stripe(chunks, self._placement)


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
