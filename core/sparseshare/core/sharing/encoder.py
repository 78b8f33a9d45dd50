"""One sharing of one matrix: from rows to chunks, and at the end to headers."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from secrets import randbelow
from typing import Any

import numpy as np

from sparseshare.core.compute.domain import check_computable
from sparseshare.core.compute.preparation import Loss, segment_nonzeros
from sparseshare.core.crypto.keys import Dice, Keys
from sparseshare.core.crypto.randomness import KEY_BYTES
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.format.codec import CODECS, NEWEST_FORMAT
from sparseshare.core.format.headers import Destination, Opened, seal
from sparseshare.core.format.manifest import SegmentSecret
from sparseshare.core.matrix import rounds
from sparseshare.core.matrix.shapes import check_shape
from sparseshare.core.matrix.sources import Source
from sparseshare.core.policy import Policy
from sparseshare.core.schemes.contents import Contents, Form, Segment
from sparseshare.core.schemes.interface import Draft
from sparseshare.core.schemes.registry import placement_for, scheme_of
from sparseshare.core.shares import secret_header, stripes
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.theory.placement import SECRET_KINDS, Kind

MAX_SHARE_BYTES = 1 << 42
LATER_BLOCKS = range(1 << 60, 7 << 60)
"""Where an append may begin: above all that `put` writes, and with room for as much again."""
_HELD_PER_NODE = 1 << 20


@dataclass
class Written:
    """What has been encoded so far."""

    drafts: list[Draft] = field(default_factory=list)

    @property
    def rows(self) -> int:
        return sum(draft.rows_done for draft in self.drafts)

    @property
    def nonzeros(self) -> int:
        return sum(draft.nonzeros for draft in self.drafts)

    def extend(self, later: "Written") -> None:
        """Add the next writer's rows, which may go on with the last segment."""
        for draft in later.drafts:
            if self.drafts and self.drafts[-1].first_block == draft.first_block:
                self.drafts[-1].extend(draft)
            else:
                self.drafts.append(draft)


def form_of(
    shape: tuple[int, ...], dtype: np.dtype[Any], policy: Policy, nodes: int, format: int = NEWEST_FORMAT
) -> Form:
    """Refuses what the policy cannot store, and settles what it leaves open."""
    if not isinstance(policy, Policy):
        raise InvalidInputError(f"policy must be a Policy, not {type(policy).__name__}")
    placement = placement_for(policy, nodes)
    if policy.compute:
        check_computable(shape, dtype)
    settled = CODECS[format].settle_precision(replace(policy, stragglers=placement.stragglers), dtype)
    return Form(shape, dtype, settled, placement)


def unused_block() -> int:
    """A first block for new segments. Writers cannot agree on one, and two are as good as never near."""
    return LATER_BLOCKS.start + randbelow(LATER_BLOCKS.stop - LATER_BLOCKS.start)


class Encoder:
    """Holds one sharing's seed: the same rows, as the same part, give the same chunks again."""

    def __init__(
        self,
        shape: tuple[int, ...],
        dtype: np.dtype[Any],
        density: float,
        policy: Policy,
        nodes: int,
        format: int = NEWEST_FORMAT,
        first_block: int = 0,
    ) -> None:
        """Rows may be given as 0 where their number is not known yet. An append gives a `first_block`."""
        self.form = form_of(shape, dtype, policy, nodes, format)
        self.placement = self.form.placement
        self.sharer = scheme_of(policy).sharer(self.form, density)
        self._check_size(self.form.rows)
        self.keys = Keys()
        self._seed = os.urandom(KEY_BYTES)
        self._format = format
        self.first_block = first_block

    def in_rounds(self, sources: Iterable[Source]) -> Iterator[Source]:
        """A stream's rows as whole segments, or else in groups that give every sub-share a full block."""
        nodes = self.placement.nodes
        if rows := self.sharer.segment_rows:
            return rounds.in_rounds(sources, rows, 2 * segment_nonzeros(self.form.columns))
        return rounds.in_rounds(sources, nodes * self.sharer.block_rows, nodes * _HELD_PER_NODE)

    def encode(self, sources: Iterable[Source], written: Written, part: int = 0) -> Iterator[Chunk]:
        """The chunks of consecutive rows. Writers that work at once each have their own `part`.

        Where the sharer needs segments whole, each source is one, and takes the next part's numbers.
        """
        sources = self._checked(sources)
        if self.sharer.segment_rows is None:
            # Parts lie far apart, and only the first segment of all may span them: another could lie between.
            written.drafts.append(
                draft := self.sharer.draft(self._first_block(part) if self.first_block else 0)
            )
            yield from self.sharer.encode(
                _counted(sources, draft), draft, self._dice(draft), self._first_block(part)
            )
            return
        for number, source in enumerate(sources, part):
            written.drafts.append(draft := self.sharer.draft(self._first_block(number)))
            draft.nonzeros = source.nonzeros
            yield from self.sharer.encode([source], draft, self._dice(draft), draft.first_block)
            yield from self._tables(draft)
        if not written.drafts:
            written.drafts.append(self.sharer.draft(self._first_block(part)))

    def encode_secrets(self, written: Written, labels: bytes) -> Iterator[Chunk]:
        """The rest of the secret header, once all rows are written. The last segment has the labels."""
        for draft in written.drafts:
            yield from self._tables(draft)
        yield from self._secret(written.drafts[-1], Kind.LABELS, labels)

    def encode_all(self, sources: Iterable[Source], written: Written, labels: bytes) -> Iterator[Chunk]:
        """Every chunk, where one writer has all the rows."""
        yield from self.encode(sources, written)
        yield from self.encode_secrets(written, labels)

    def seal(self, to: Destination, written: Written, labels: bytes) -> Opened:
        *earlier, last = written.drafts
        segments = (*(self._segment(draft, 0) for draft in earlier), self._segment(last, len(labels)))
        contents = Contents(**vars(replace(self.form, shape=self.shape_of(written))), segments=segments)
        secrets = [SegmentSecret(self._dice(draft).keys, draft.nonzeros) for draft in written.drafts]
        return seal(
            to,
            self.keys,
            self._format,
            contents,
            CODECS[self._format].seal_secrets(self.keys, segments, secrets),
        )

    def warning(self, written: Written) -> str | None:
        """Of the digits that products will lose."""
        precision = self.form.policy.precision
        loss = sum((draft.loss for draft in written.drafts), Loss())
        return loss.warning(precision, written.nonzeros) if precision else None

    def shape_of(self, written: Written) -> tuple[int, ...]:
        rows = sum(run.rows for draft in written.drafts for run in draft.runs)
        return check_shape((rows, *self.form.shape[1:])) if self.form.shape else ()

    def _first_block(self, part: int) -> int:
        """Far from any other part's blocks, and on the next sub-share."""
        return self.first_block + part * ((self.placement.nodes << 32) + 1)

    def _dice(self, draft: Draft) -> Dice:
        return Dice(CODECS[self._format].segment_keys(self.keys, self._seed, draft.first_block), self._seed)

    def _tables(self, draft: Draft) -> Iterator[Chunk]:
        for kind in sorted(draft.tables):
            table = b"".join(draft.tables.pop(kind))
            draft.secret_bytes_sent[kind] += len(table)
            yield from self._secret(draft, kind, table)

    def _secret(self, draft: Draft, kind: Kind, data: bytes) -> Iterator[Chunk]:
        stream = secret_header.wrap(data, kind)
        return chain.from_iterable(
            stripes.share_stream(stream, kind, draft.first_block, self.placement, self._dice(draft))
        )

    def _segment(self, draft: Draft, label_bytes: int) -> Segment:
        stripe = stripes.stripe_bytes(self.placement)
        sizes = {kind: draft.secret_bytes_sent[kind] for kind in SECRET_KINDS} | {Kind.LABELS: label_bytes}
        counts = {kind: -(-secret_header.padded_size(size, kind) // stripe) for kind, size in sizes.items()}
        return Segment(draft.first_block, tuple(draft.runs), draft.figures, counts)

    def _check_size(self, rows: int) -> None:
        size = self.sharer.row_bytes * rows
        if size > MAX_SHARE_BYTES:
            raise InvalidInputError(
                f"under this policy a share would take {size / 2**40:,.0f} TiB, past the limit of 4 TiB: "
                "use fewer decoys, or scheme='packed'"
            )

    def _checked(self, sources: Iterable[Source]) -> Iterator[Source]:
        rows = 0
        for source in sources:
            rows += source.rows
            shape = check_shape((rows, self.form.columns))
            self._check_size(rows)
            if self.form.policy.compute:
                check_computable(shape, self.form.dtype)
            yield source


def _counted(sources: Iterable[Source], draft: Draft) -> Iterator[Source]:
    for source in sources:
        draft.nonzeros += source.nonzeros
        yield source
