"""One sharing of a matrix in memory, and the stored positions that a node would see of it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from sparseshare.core.compute.preparation import Prepared
from sparseshare.core.crypto.keys import Keys
from sparseshare.core.crypto.randomness import KEY_BYTES, Keystream
from sparseshare.core.crypto.shuffle import Shuffle
from sparseshare.core.matrix.sources import Source
from sparseshare.core.schemes.contents import Form
from sparseshare.core.schemes.exposure import Indices, Outcome, Remarks, View, contains, flag_bits
from sparseshare.core.schemes.sparse.laws import alphabet_for
from sparseshare.core.schemes.sparse.leakage import sparse_remarks
from sparseshare.core.schemes.sparse.sampling import sample
from sparseshare.core.schemes.spread.views import DEFAULT_PIECES, ever_more_pieces
from sparseshare.core.theory.laws import PadLaw
from sparseshare.core.theory.placement import SPARSE_KINDS, Block, Kind

if TYPE_CHECKING:
    from sparseshare.core.policy import Policy

Holding = Sequence[tuple[Block, Kind]]
"""Blocks in the order of their rows, each with the share of it that is held."""


@dataclass(frozen=True)
class StoredPositions:
    source: Source
    form: Form
    law: PadLaw
    blocks: Sequence[Block]

    @property
    def expected_count(self) -> float:
        return max(self.law.pad_density, self.law.padded_density) * self.source.rows * self.source.columns

    def draw(self, stream: Keystream) -> Sharing:
        return Sharing(self, stream)

    def remarks(self, outcome: Outcome) -> Remarks:
        return sparse_remarks(outcome, self.form.policy, self.law, self.source.dtype)

    def safer_policies(self) -> Iterator[Policy]:
        """No number of decoys hides a pattern that stays in its rows and columns."""
        return ever_more_pieces(type(self.form.policy)(scheme="spread"), DEFAULT_PIECES, self.source)


class Sharing:
    """The positions of both shares, as `put` would draw them."""

    def __init__(self, positions: StoredPositions, stream: Keystream) -> None:
        source, policy, law = positions.source, positions.form.policy, positions.law
        keys = Keys(stream.words(KEY_BYTES, np.uint8).tobytes())
        self._shuffle = Shuffle(keys, source.rows, source.columns) if policy.shuffle else None
        arranged = self._shuffle.arranged(source) if self._shuffle else source
        entries = arranged.whole()
        if policy.precision:
            entries = Prepared(arranged, policy.precision, keys, stream).with_words(entries, first_row=0)
        alphabet = alphabet_for(policy, source.dtype)
        windows = [
            [share.offsets + share.start for share in shares]
            for shares in sample([entries], law, alphabet, stream)
        ]
        self._nonzeros: Indices = entries.offsets
        self._stored = dict(zip(SPARSE_KINDS, map(np.concatenate, zip(*windows, strict=True)), strict=True))
        self._rows, self._columns = source.rows, source.columns
        self._law, self._blocks, self._placement = law, positions.blocks, positions.form.placement

    def views(self) -> Mapping[int, Callable[[], View]]:
        """Where both shares follow one law, nodes that hold the same rows are as well off as each other."""
        shares_are_alike = self._law.p2 == self._law.p3
        views, seen = {}, set()
        for slot in range(self._placement.nodes):
            holding = self._holding(slot)
            key = tuple(block for block, _ in holding) if shares_are_alike else tuple(holding)
            if holding and key not in seen:
                seen.add(key)
                views[slot] = partial(self._view, holding)
        return views

    def whole_share(self) -> View:
        leakier = Kind.PAD if self._law.pad_leakage > self._law.padded_leakage else Kind.PADDED
        return self._view([(block, leakier) for block in self._blocks])

    def _holding(self, slot: int) -> Holding:
        placement = self._placement
        kinds = {part.number: kind for kind in SPARSE_KINDS for part in placement.held_by(slot, kind)}
        return [
            (block, kind) for block in self._blocks if (kind := kinds.get(block.number % placement.nodes))
        ]

    def _view(self, holding: Holding) -> View:
        law, stored, real, clear = self._law, [], [], 0
        before = absent = blind = 0.0
        for block, kind in holding:
            held, truth = self._within(self._stored[kind], block), self._within(self._nonzeros, block)
            stored.append(held)
            real.append(contains(truth, held))
            if kind == Kind.PAD:
                other, dropped, stored_density = Kind.PADDED, law.p2, law.pad_density
            else:
                other, dropped, stored_density = Kind.PAD, law.p3, law.padded_density
            # Where the other share is zero, this one is the value. Under a mask, nothing tells a node when.
            if not law.is_masked:
                clear += int(np.count_nonzero(~contains(self._within(self._stored[other], block), truth)))
            # The node starts from the overall density, which is public.
            cells, kept = block.height * self._columns, int(np.count_nonzero(real[-1]))
            missed = law.density * dropped
            before += flag_bits(len(truth), cells, law.density, 1)
            absent += flag_bits(len(truth) - kept, cells - len(held), missed, missed + law.p1 * law.sparsity)
            blind += flag_bits(kept, len(held), law.density * (1 - dropped), stored_density)
        return View(
            rows=self._rows,
            columns=self._columns,
            held=[range(block.first_row, block.stop_row) for block, _ in holding],
            stored=np.concatenate(stored),
            real=np.concatenate(real),
            row_origins=self._shuffle.rows.inverse if self._shuffle else np.asarray,
            column_origins=self._shuffle.columns.inverse if self._shuffle else np.asarray,
            hides_lines=self._shuffle is not None,
            cuts_lines=False,
            values_in_clear=clear,
            bits_shown=before - absent - blind,
            blind_bits=blind,
        )

    def _within(self, positions: Indices, block: Block) -> Indices:
        first, stop = np.searchsorted(
            positions, [block.first_row * self._columns, block.stop_row * self._columns]
        )
        return positions[first:stop]
