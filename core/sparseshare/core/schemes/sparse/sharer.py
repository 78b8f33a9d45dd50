"""Rows into blocks, and each block into its pad R and its padded share A+R."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from sparseshare.core.compute import fixedpoint
from sparseshare.core.compute.preparation import Prepared, segment_rows
from sparseshare.core.compute.words import WORDS
from sparseshare.core.crypto.keys import Dice
from sparseshare.core.crypto.shuffle import Shuffle
from sparseshare.core.matrix.cutting import Cutter
from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.sources import Source, looks_symmetric
from sparseshare.core.matrix.subject import Subject
from sparseshare.core.privacy import PrivacyReport
from sparseshare.core.schemes.contents import Form
from sparseshare.core.schemes.exposure import Exposure
from sparseshare.core.schemes.interface import Draft, Sharer
from sparseshare.core.schemes.sparse.footprint import fullest_node_bytes
from sparseshare.core.schemes.sparse.laws import alphabet_for, law_for, stored_widths
from sparseshare.core.schemes.sparse.leakage import COLLUSION, sparse_pairs, sparse_report
from sparseshare.core.schemes.sparse.sampling import sample
from sparseshare.core.schemes.sparse.views import StoredPositions
from sparseshare.core.shares.chunks import Chunk, most_entries, rows_filling_a_chunk
from sparseshare.core.shares.positions import PositionCode
from sparseshare.core.theory.placement import SPARSE_KINDS, Block, Kind, Run, SubShare, deal_rows, row_blocks
from sparseshare.core.util.threads import ordered_map

_BLOCKS_IF_UNKNOWN = 256


class _Job(NamedTuple):
    source: Source
    block: Block
    prepared: Prepared | None


class SparseSharer(Sharer):
    def __init__(self, form: Form, density: float) -> None:
        self._form = form
        self._widths = stored_widths(form.policy, form.dtype)
        self.law = law_for(form.policy, form.dtype, density, form.placement, form.rows or None)
        self._row_entries = max(self.law.pad_density, self.law.padded_density) * form.columns

    @property
    def block_rows(self) -> int:
        return rows_filling_a_chunk(self._row_entries, self._widths)

    @property
    def segment_rows(self) -> int | None:
        """A column's scale depends on all its entries. The density is public, so the cuts show nothing."""
        return segment_rows(self.law.density, self._form.columns) if self._form.policy.precision else None

    @property
    def row_bytes(self) -> float:
        return self._row_entries * sum(self._widths)

    def draft(self, first_block: int) -> Draft:
        return Draft(first_block, self.law)

    def encode(
        self, sources: Iterable[Source], draft: Draft, dice: Dice, first_block: int
    ) -> Iterator[Chunk]:
        def blocks(number: int) -> Iterator[_Job]:
            for source in sources:
                if self._form.policy.shuffle:
                    source = Shuffle(dice.keys, source.rows, source.columns).arranged(source)
                prepared = self._prepare(source, draft, dice)
                runs = deal_rows(source.rows, self._form.placement.nodes, self.block_rows, number)
                number += sum(run.blocks for run in runs)
                _append_runs(draft.runs, runs)
                yield from (_Job(source, block, prepared) for block in row_blocks(runs))

        def begin(job: _Job) -> tuple[Block, bytes, Iterator[Chunk]]:
            scale, pieces = self._block_entries(job)
            chunks = self._block_chunks(pieces, job.block.number, dice)
            # A usual block is done after two chunks. The rest of a crowded one is made as it is sent.
            return job.block, scale, chain([next(chunks), next(chunks)], chunks)

        for block, scale, chunks in ordered_map(begin, blocks(first_block)):
            draft.tables[Kind.TABLES].append(scale)
            yield from chunks
            draft.rows_done += block.height

    def node_bytes(self, subject: Subject) -> int:
        return fullest_node_bytes(subject, self._form.policy, self.law, self._form.placement, self._runs)

    def product_bytes(self, subject: Subject) -> int | None:
        form = self._form
        if not form.policy.compute:
            return None
        # Each sub-share of both shares goes through two holders.
        sub_shares = min(form.placement.nodes, form.rows)
        return 2 * 2 * (sub_shares * form.columns + form.rows) * 8 * WORDS[form.policy.precision]

    def report(self, subject: Subject) -> PrivacyReport:
        return sparse_report([(self.law, tuple(self._runs))], self._form)

    def warnings(self, whole: Source | None) -> list[str]:
        law, found = self.law, list[str]()
        if not law.pad_leakage + law.padded_leakage:
            return found
        if (shown := max(law.p2, law.p3)) > 1 / law.field_size:
            found.append(
                f"this policy puts {100 * shown:.3g}% of the non-zeros in the clear in a share: "
                "pad='masked' hides every value"
            )
        if whole and not self._form.policy.shuffle and looks_symmetric(whole):
            found.append(
                "the pattern looks symmetric, so a node can find the real entries by comparing (i, j) with "
                "(j, i): use shuffle=True (--shuffle)"
            )
        return found

    def exposure(self, source: Source) -> Exposure:
        pairs = sparse_pairs(self._form.placement, self._runs)
        if self.law.is_one_time_pad:
            verdict = "The pad is a full one-time pad: one node learns only the density, whatever the data."
            advice = (
                "Unless nodes must compute, scheme='ramp' is as private and smaller, "
                "and can resist colluders."
            )
            return Exposure(pairs, (verdict, f"{COLLUSION}."), (advice,), is_noise=True, positions=None)
        if not source.nonzeros:
            verdict = "The matrix has no non-zeros. Nodes are told its density, so they know all of it."
            return Exposure(pairs, (verdict,), advice=(), is_noise=False, positions=None)
        positions = StoredPositions(source, self._form, self.law, list(row_blocks(self._runs)))
        return Exposure(pairs, verdict=(), advice=(), is_noise=False, positions=positions)

    @property
    def _runs(self) -> list[Run]:
        """Of a matrix that is given whole."""
        return deal_rows(self._form.rows, self._form.placement.nodes, self.block_rows)

    def _prepare(self, segment: Source, draft: Draft, dice: Dice) -> Prepared | None:
        precision = self._form.policy.precision
        if not precision:
            return None
        prepared = Prepared(segment, precision, dice.keys, dice.stream(f"prime {draft.first_block}"))
        draft.tables[Kind.TABLES].append(prepared.table)
        draft.loss = prepared.loss
        return prepared

    def _block_entries(self, job: _Job) -> tuple[bytes, Iterator[Entries]]:
        """The block's own scale, which only format 1 has, and its entries as they are stored."""
        form, (source, block, prepared) = self._form, job

        def pieces() -> Iterator[Entries]:
            return source.pieces(block.first_row, block.stop_row)

        if prepared:
            return b"", (prepared.with_words(piece, block.first_row) for piece in pieces())
        if not form.policy.compute:
            return b"", pieces()
        blocks = form.rows / block.height or _BLOCKS_IF_UNKNOWN
        scale = fixedpoint.measure_block(pieces, (block.height, form.columns), form.dtype, blocks)
        with_words = (fixedpoint.with_words(piece, form.dtype, scale.exponent) for piece in pieces())
        return np.array(scale, fixedpoint.SCALE).tobytes(), with_words

    def _block_chunks(self, pieces: Iterator[Entries], block: int, dice: Dice) -> Iterator[Chunk]:
        number, limit = block % self._form.placement.nodes, most_entries(self._widths)
        pads, paddeds = (
            _Framer(SubShare(kind, number), block, limit, dice.keys.tags) for kind in SPARSE_KINDS
        )
        for pad, padded in sample(
            pieces, self.law, alphabet_for(self._form.policy, self._form.dtype), dice.stream(f"pad {block}")
        ):
            yield from pads.add(pad)
            yield from paddeds.add(padded)
        pad, padded = pads.cutter.finish(), paddeds.cutter.finish()
        last_pad = pads.chunk(pad, last=True)
        yield last_pad
        yield paddeds.chunk(padded, last=True, code=last_pad.code if pad.offsets is padded.offsets else None)


class _Framer:
    """Cuts one share of one block into numbered, sealed chunks."""

    def __init__(self, sub_share: SubShare, block: int, limit: int, tag_key: bytes) -> None:
        self.cutter = Cutter(limit)
        self._sub_share, self._block, self._tag_key = sub_share, block, tag_key
        self._pieces = itertools.count()

    def add(self, entries: Entries) -> Iterator[Chunk]:
        return (self.chunk(full, last=False) for full in self.cutter.add(entries))

    def chunk(self, entries: Entries, *, last: bool, code: PositionCode | None = None) -> Chunk:
        return Chunk.of(self._sub_share, self._block, next(self._pieces), last, entries, code).sealed(
            self._tag_key
        )


def _append_runs(runs: list[Run], later: Sequence[Run]) -> None:
    """Merge runs of one height, so that the manifest of a long stream stays short."""
    for run in later:
        if runs and runs[-1].rows * run.blocks == run.rows * runs[-1].blocks:
            first, blocks, rows = runs.pop()
            run = Run(first, blocks + run.blocks, rows + run.rows)
        runs.append(run)
