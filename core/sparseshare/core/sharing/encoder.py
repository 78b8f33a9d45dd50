"""One sharing of one matrix: from rows to chunks, and at the end to headers."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np

from sparseshare.core.compute import fixedpoint
from sparseshare.core.crypto.alphabets import Words
from sparseshare.core.crypto.randomness import KEY_BYTES, Keystream, derive
from sparseshare.core.crypto.shuffle import Shuffle
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.format.headers import Destination, Keys, Opened, seal
from sparseshare.core.format.manifest import Contents, check_shape, flat_shape
from sparseshare.core.matrix.cutting import Cutter
from sparseshare.core.matrix.entries import Entries, in_order
from sparseshare.core.matrix.sources import SortedSource, Source
from sparseshare.core.policy import Policy, law_for, placement_for, stored_widths
from sparseshare.core.schemes.classical import packing
from sparseshare.core.schemes.sparse.sampling import sample
from sparseshare.core.shares import stripes
from sparseshare.core.shares.chunks import Chunk, most_entries
from sparseshare.core.theory.laws import PadLaw
from sparseshare.core.theory.placement import SPARSE_KINDS, Block, Kind, Run, SubShare, deal_rows, row_blocks
from sparseshare.core.util.threads import ordered_map

MAX_SHARE_BYTES = 1 << 42
_BLOCKS_IF_UNKNOWN = 256


@dataclass
class Written:
    """What has been encoded of consecutive rows. All but the runs is secret."""

    runs: list[Run] = field(default_factory=list)
    table: list[Any] = field(default_factory=list, repr=False)
    nonzeros: int = 0
    rows: int = 0
    """How far the encoder has come."""

    def extend(self, later: "Written") -> None:
        self.runs += later.runs
        self.table += later.table
        self.nonzeros += later.nonzeros


class Encoder:
    """Holds one sharing's seed: the same rows under the same block numbers give the same chunks again."""

    def __init__(
        self, shape: tuple[int, ...], dtype: np.dtype[Any], density: float, policy: Policy, nodes: int
    ) -> None:
        """Rows may be given as 0 where their number is not known yet."""
        if not isinstance(policy, Policy):
            raise InvalidInputError(f"policy must be a Policy, not {type(policy).__name__}")
        self.placement = placement_for(policy, nodes)
        self.policy = replace(policy, stragglers=self.placement.stragglers)
        self.shape, self.dtype = shape, dtype
        self._rows, self._columns = flat_shape(shape)
        self._widths = stored_widths(policy, dtype)
        if policy.compute:
            fixedpoint.check_computable(shape, dtype)
        self.law: PadLaw | None = None
        self._stored_density = 1.0 if policy.scheme == "ramp" else density
        if policy.scheme == "sparse":
            self.law = law_for(policy, dtype, density, self.placement, self._rows or None)
            self._stored_density = max(self.law.pad_density, self.law.padded_density)
        self._check_size(self._rows)
        self.keys = Keys()
        self._seed = os.urandom(KEY_BYTES)

    @property
    def block_rows(self) -> int:
        """The most rows in a block. Only public figures decide it, so block edges tell a node nothing."""
        per_row = self._stored_density * self._columns
        return max(1, int(min(0.75 * most_entries(self._widths) / per_row, 2**62))) if per_row else 2**62

    def first_block(self, writer: int) -> int:
        """Where one of several writers starts numbering. Each starts on the next sub-share."""
        return writer * ((self.placement.nodes << 32) + 1)

    def arranged(self, source: Source) -> Source:
        """A whole matrix in the order in which it is stored."""
        if not self.policy.shuffle:
            return source
        shuffle = Shuffle(self.keys, source.rows, source.columns)
        pieces = list(source.pieces())
        positions = np.concatenate([shuffle.stored_positions(piece) for piece in pieces])
        planes = tuple(map(np.concatenate, zip(*(piece.planes for piece in pieces), strict=True)))
        return SortedSource(source.shape, source.dtype, in_order(pieces[-1].stop, positions, planes))

    def encode(self, sources: Iterable[Source], written: Written, first_block: int = 0) -> Iterator[Chunk]:
        """The chunks of consecutive rows. Each sub-share's come in order."""
        sources = self._counted(sources, written)
        if self.law is not None:
            yield from self._sparse(sources, self.law, written, first_block)
            return
        rows = blocks = 0

        def pieces() -> Iterator[Entries]:
            nonlocal rows
            for source in sources:
                for piece in source.pieces():
                    yield piece.moved(rows * self._columns)
                    written.rows = rows + piece.stop // max(self._columns, 1)
                rows += source.rows

        for stripe in self._stripes(self._classical(pieces(), written), Kind.RAMP, first_block):
            blocks += 1
            yield from stripe
        written.runs.append(Run(first_block, blocks, rows))

    def encode_all(self, sources: Iterable[Source], written: Written, labels: bytes) -> Iterator[Chunk]:
        """Every chunk, where one writer has all the rows."""
        yield from self.encode(sources, written)
        yield from self.annexes(written, labels)

    def annexes(self, written: Written, labels: bytes) -> Iterator[Chunk]:
        """The chunks of the secret header."""
        for kind, data in ((Kind.TABLES, self._table(written)), (Kind.LABELS, labels)):
            yield from chain.from_iterable(self._stripes(stripes.wrap_annex(data), kind, 0))

    def seal(self, to: Destination, written: Written, labels: bytes) -> Opened:
        size = stripes.stripe_bytes(self.placement)
        tables, names = (
            -(-sum(map(len, stripes.wrap_annex(data))) // size) for data in (self._table(written), labels)
        )
        shape = check_shape((sum(run.rows for run in written.runs), *self.shape[1:])) if self.shape else ()
        nonzeros = self.keys.toggle_nonzeros(written.nonzeros)
        contents = Contents(
            shape, self.dtype, self.policy, self.law, tuple(written.runs), tables, names, nonzeros
        )
        return seal(to, self.keys, self.placement, contents)

    def _check_size(self, rows: int) -> None:
        size = self._stored_density * rows * self._columns * sum(self._widths)
        if size > MAX_SHARE_BYTES:
            raise InvalidInputError(
                f"under this policy a share would take {size / 2**40:,.0f} TiB, past the limit of 4 TiB: "
                "use fewer decoys, or scheme='packed'"
            )

    def _counted(self, sources: Iterable[Source], written: Written) -> Iterator[Source]:
        rows = 0
        for source in sources:
            rows += source.rows
            shape = check_shape((rows, self._columns))
            self._check_size(rows)
            if self.policy.compute:
                fixedpoint.check_computable(shape, self.dtype)
            written.nonzeros += source.nonzeros
            yield source

    def _table(self, written: Written) -> bytes:
        return np.array(written.table, fixedpoint.SCALE if self.law else packing.RECORD).tobytes()

    def _stripes(self, stream: Iterable[bytes], kind: Kind, first_block: int) -> Iterator[list[Chunk]]:
        return stripes.share_stream(stream, kind, first_block, self.placement, self._seed, self.keys.tags)

    def _classical(self, pieces: Iterator[Entries], written: Written) -> Iterator[bytes]:
        if self.policy.scheme == "ramp":
            for piece in pieces:
                yield from packing.dense_bytes(piece, self.dtype)
            return
        records = (part for part in Cutter(packing.RECORD_ENTRIES).cut(pieces) if part.span)
        for span, record in ordered_map(lambda part: (part.span, packing.pack(part)), records):
            written.table.append((span, len(record)))
            yield record

    def _sparse(
        self, sources: Iterable[Source], law: PadLaw, written: Written, block: int
    ) -> Iterator[Chunk]:
        def blocks(number: int) -> Iterator[tuple[Source, Block]]:
            for source in sources:
                runs = deal_rows(source.rows, self.placement.nodes, self.block_rows, number)
                number += sum(run.blocks for run in runs)
                _append_runs(written.runs, runs)
                yield from ((source, block) for block in row_blocks(runs))

        def begin(job: tuple[Source, Block]) -> tuple[Block, fixedpoint.Scale | None, Iterator[Chunk]]:
            # A usual block is done after two chunks. The rest of a crowded one is made as it is sent.
            scale, pieces = self._block_entries(*job)
            chunks = self._block_chunks(pieces, law, job[1].number)
            return job[1], scale, chain([next(chunks), next(chunks)], chunks)

        for done, scale, chunks in ordered_map(begin, blocks(block)):
            if scale is not None:
                written.table.append(scale)
            yield from chunks
            written.rows += done.stop_row - done.first_row

    def _block_entries(
        self, source: Source, block: Block
    ) -> tuple[fixedpoint.Scale | None, Iterator[Entries]]:
        def pieces() -> Iterator[Entries]:
            return source.pieces(block.first_row, block.stop_row)

        if not self.policy.compute:
            return None, pieces()
        height = block.stop_row - block.first_row
        blocks = self._rows / height or _BLOCKS_IF_UNKNOWN
        scale = fixedpoint.measure_block(pieces, (height, self._columns), self.dtype, blocks)
        return scale, (fixedpoint.with_words(piece, self.dtype, scale[0]) for piece in pieces())

    def _block_chunks(self, pieces: Iterator[Entries], law: PadLaw, block: int) -> Iterator[Chunk]:
        stream, tag_key = Keystream(derive(self._seed, f"pad {block}")), self.keys.tags
        sub_shares = [SubShare(kind, block % self.placement.nodes) for kind in SPARSE_KINDS]
        cutters = [Cutter(most_entries(self._widths)) for _ in sub_shares]
        counts = [0, 0]
        for shares in sample(pieces, law, Words(self._widths), stream):
            for side, share in enumerate(shares):
                for full in cutters[side].add(share):
                    yield Chunk.of(sub_shares[side], block, counts[side], False, full, None).sealed(tag_key)
                    counts[side] += 1
        pad, padded = (cutter.finish() for cutter in cutters)
        first = Chunk.of(sub_shares[0], block, counts[0], True, pad, None)
        code = first.code if pad.offsets is padded.offsets else None
        yield first.sealed(tag_key)
        yield Chunk.of(sub_shares[1], block, counts[1], True, padded, code).sealed(tag_key)


def _append_runs(runs: list[Run], later: Sequence[Run]) -> None:
    """Merge runs of one height, so that the manifest of a long stream stays short."""
    for run in later:
        if runs and runs[-1].rows * run.blocks == run.rows * runs[-1].blocks:
            first, blocks, rows = runs.pop()
            run = Run(first, blocks + run.blocks, rows + run.rows)
        runs.append(run)
