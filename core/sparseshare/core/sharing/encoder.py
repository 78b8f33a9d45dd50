"""One sharing of one matrix: from rows to chunks, and at the end to headers."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sparseshare.core.compute.fixedpoint import check_computable
from sparseshare.core.crypto.keys import Dice, Keys
from sparseshare.core.crypto.randomness import KEY_BYTES
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.format.codec import CODECS, NEWEST_FORMAT
from sparseshare.core.format.headers import Destination, Opened, seal
from sparseshare.core.format.manifest import SegmentSecret
from sparseshare.core.matrix.shapes import check_shape
from sparseshare.core.matrix.sources import Source
from sparseshare.core.policy import Policy
from sparseshare.core.schemes.contents import Contents, Form, Segment
from sparseshare.core.schemes.interface import Draft
from sparseshare.core.schemes.registry import placement_for, scheme_of
from sparseshare.core.shares import secret_header, stripes
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.theory.placement import Kind

MAX_SHARE_BYTES = 1 << 42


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


def form_of(shape: tuple[int, ...], dtype: np.dtype[Any], policy: Policy, nodes: int) -> Form:
    """Refuses what the policy cannot store, and settles what it leaves open."""
    if not isinstance(policy, Policy):
        raise InvalidInputError(f"policy must be a Policy, not {type(policy).__name__}")
    placement = placement_for(policy, nodes)
    if policy.compute:
        check_computable(shape, dtype)
    return Form(shape, dtype, replace(policy, stragglers=placement.stragglers), placement)


class Encoder:
    """Holds one sharing's seed: the same rows, as the same part, give the same chunks again."""

    def __init__(
        self, shape: tuple[int, ...], dtype: np.dtype[Any], density: float, policy: Policy, nodes: int
    ) -> None:
        """Rows may be given as 0 where their number is not known yet."""
        self.form = form_of(shape, dtype, policy, nodes)
        self.placement = self.form.placement
        self.sharer = scheme_of(policy).sharer(self.form, density)
        self._check_size(self.form.rows)
        self.keys = Keys()
        self._seed = os.urandom(KEY_BYTES)
        self._format = NEWEST_FORMAT

    def encode(self, sources: Iterable[Source], written: Written, part: int = 0) -> Iterator[Chunk]:
        """The chunks of consecutive rows. Writers that work at once each have their own `part`."""
        draft = self.sharer.draft(first_block=0)
        written.drafts.append(draft)
        yield from self.sharer.encode(
            self._counted(sources, draft), draft, self._dice(draft), self._first_block(part)
        )

    def encode_secrets(self, written: Written, labels: bytes) -> Iterator[Chunk]:
        """The chunks of the secret header, once all rows are written."""
        (draft,) = written.drafts
        for kind, data in self._secret_parts(draft, labels).items():
            stream = secret_header.wrap(data, kind)
            for stripe in stripes.share_stream(
                stream, kind, draft.first_block, self.placement, self._dice(draft)
            ):
                yield from stripe

    def encode_all(self, sources: Iterable[Source], written: Written, labels: bytes) -> Iterator[Chunk]:
        """Every chunk, where one writer has all the rows."""
        yield from self.encode(sources, written)
        yield from self.encode_secrets(written, labels)

    def seal(self, to: Destination, written: Written, labels: bytes) -> Opened:
        (draft,) = written.drafts
        stripe = stripes.stripe_bytes(self.placement)
        secret_stripes = {
            kind: -(-secret_header.padded_size(len(data), kind) // stripe)
            for kind, data in self._secret_parts(draft, labels).items()
        }
        segment = Segment(draft.first_block, tuple(draft.runs), draft.figures, secret_stripes)
        contents = Contents(**vars(replace(self.form, shape=self.shape_of(written))), segments=(segment,))
        secret = SegmentSecret(self._dice(draft).keys, draft.nonzeros)
        return seal(
            to, self.keys, self._format, contents, CODECS[self._format].seal_secrets(self.keys, [secret])
        )

    def shape_of(self, written: Written) -> tuple[int, ...]:
        rows = sum(run.rows for draft in written.drafts for run in draft.runs)
        return check_shape((rows, *self.form.shape[1:])) if self.form.shape else ()

    def _first_block(self, part: int) -> int:
        """Far from any other part's blocks, and on the next sub-share."""
        return part * ((self.placement.nodes << 32) + 1)

    def _dice(self, draft: Draft) -> Dice:
        return Dice(CODECS[self._format].segment_keys(self.keys, self._seed, draft.first_block), self._seed)

    def _secret_parts(self, draft: Draft, labels: bytes) -> dict[Kind, bytes]:
        return {Kind.TABLES: b"".join(draft.tables), Kind.LABELS: labels}

    def _check_size(self, rows: int) -> None:
        size = self.sharer.row_bytes * rows
        if size > MAX_SHARE_BYTES:
            raise InvalidInputError(
                f"under this policy a share would take {size / 2**40:,.0f} TiB, past the limit of 4 TiB: "
                "use fewer decoys, or scheme='packed'"
            )

    def _counted(self, sources: Iterable[Source], draft: Draft) -> Iterator[Source]:
        rows = 0
        for source in sources:
            rows += source.rows
            shape = check_shape((rows, self.form.columns))
            self._check_size(rows)
            if self.form.policy.compute:
                check_computable(shape, self.form.dtype)
            draft.nonzeros += source.nonzeros
            yield source
