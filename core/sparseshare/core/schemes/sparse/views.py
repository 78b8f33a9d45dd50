"""One sharing of a matrix in memory, and the stored positions that a node would see of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.compute.preparation import Prepared
from sparseshare.core.crypto.keys import Keys
from sparseshare.core.crypto.randomness import KEY_BYTES, Keystream
from sparseshare.core.crypto.shuffle import Shuffle
from sparseshare.core.matrix.sources import Source
from sparseshare.core.schemes.contents import Form
from sparseshare.core.schemes.sparse.laws import alphabet_for
from sparseshare.core.schemes.sparse.sampling import sample
from sparseshare.core.theory.laws import PadLaw
from sparseshare.core.theory.placement import SPARSE_KINDS, Block, Kind, Placement

Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Holding = Sequence[tuple[Block, Kind]]
"""Blocks in the order of their rows, each with the share of it that is held."""


def contains(ascending: Indices, wanted: Indices) -> Mask:
    if len(ascending) == 0:
        return np.zeros(len(wanted), bool)
    found: Mask = ascending.take(np.searchsorted(ascending, wanted), mode="clip") == wanted
    return found


def holding_of(slot: int, placement: Placement, blocks: Sequence[Block]) -> Holding:
    kinds = {part.number: kind for kind in SPARSE_KINDS for part in placement.held_by(slot, kind)}
    return [(block, kind) for block in blocks if (kind := kinds.get(block.number % placement.nodes))]


@dataclass(frozen=True, eq=False)
class View:
    """What is held of one sharing. `real` and `nonzeros` are for marking guesses, not for making them."""

    rows: int
    columns: int
    holding: Holding
    stored: Indices
    """Row-major positions, ascending."""
    in_pad: Mask
    real: Mask
    nonzeros: Mapping[Kind, int]
    """How many lie in the rows held of each share, stored or not."""
    values_in_clear: int

    def rows_held(self, kinds: Sequence[Kind] = SPARSE_KINDS) -> int:
        return sum(block.height for block, kind in self.holding if kind in kinds)


@dataclass(frozen=True)
class StoredPositions:
    """All that is needed to draw the positions that nodes would store."""

    source: Source
    form: Form
    law: PadLaw
    blocks: Sequence[Block]

    @property
    def expected_count(self) -> float:
        return max(self.law.pad_density, self.law.padded_density) * self.source.rows * self.source.columns


class Sharing:
    """The positions of both shares, as `put` would draw them. Their values are not kept."""

    def __init__(self, positions: StoredPositions, stream: Keystream) -> None:
        source, policy, law = positions.source, positions.form.policy, positions.law
        keys = Keys(stream.words(KEY_BYTES, np.uint8).tobytes())
        self.shuffle = Shuffle(keys, source.rows, source.columns) if policy.shuffle else None
        arranged = self.shuffle.arranged(source) if self.shuffle else source
        entries = arranged.whole()
        if policy.precision:
            entries = Prepared(arranged, policy.precision, keys, stream).with_words(entries, first_row=0)
        alphabet = alphabet_for(policy, source.dtype)
        windows = [
            [share.offsets + share.start for share in shares]
            for shares in sample([entries], law, alphabet, stream)
        ]
        self.nonzeros: Indices = entries.offsets
        self._stored = dict(zip(SPARSE_KINDS, map(np.concatenate, zip(*windows, strict=True)), strict=True))
        self._rows, self._columns = source.rows, source.columns
        self._masked = law.is_masked

    def stored(self, holding: Holding) -> Indices:
        return np.concatenate([self._within(self._stored[kind], block) for block, kind in holding])

    def view(self, holding: Holding) -> View:
        in_pad, nonzeros, clear = [], dict.fromkeys(SPARSE_KINDS, 0), 0
        for block, kind in holding:
            other = Kind.PADDED if kind == Kind.PAD else Kind.PAD
            held, truth = self._within(self._stored[kind], block), self._within(self.nonzeros, block)
            in_pad.append(np.full(len(held), kind == Kind.PAD))
            nonzeros[kind] += len(truth)
            # Where the other share is zero, this one is the value. Under a mask, nothing tells a node when.
            if not self._masked:
                clear += int(np.count_nonzero(~contains(self._within(self._stored[other], block), truth)))
        stored = self.stored(holding)
        real = contains(self.nonzeros, stored)
        return View(self._rows, self._columns, holding, stored, np.concatenate(in_pad), real, nonzeros, clear)

    def _within(self, positions: Indices, block: Block) -> Indices:
        edges = [block.first_row * self._columns, block.stop_row * self._columns]
        return positions[slice(*np.searchsorted(positions, edges))]
