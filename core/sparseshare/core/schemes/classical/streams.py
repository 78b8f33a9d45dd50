"""What the classical schemes have in common: each run of rows is one stream of bytes, cut into stripes."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.crypto.keys import Dice
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.planes import word_widths
from sparseshare.core.matrix.rows import Wanted
from sparseshare.core.matrix.sources import Source
from sparseshare.core.matrix.subject import Subject
from sparseshare.core.privacy import PrivacyReport
from sparseshare.core.schemes.contents import Contents, Form, Stored
from sparseshare.core.schemes.exposure import Exposure, Pair
from sparseshare.core.schemes.interface import Draft, Purpose, Scheme, Sharer, refuse_fields, small_runs
from sparseshare.core.schemes.products import Multiplier, Panel, ProductOptions, Workers
from sparseshare.core.shares import secret_header, stripes
from sparseshare.core.shares.chunks import Chunk, rows_filling_a_chunk
from sparseshare.core.shares.stripes import ByteReader
from sparseshare.core.theory.placement import Kind, Placement, Run, SubShare, usual_stragglers

if TYPE_CHECKING:
    from sparseshare.core.policy import Policy


_FULL_STRIPES = 32
_MOST_MERGED = 256


class Extent(NamedTuple):
    """A range of bytes in one run's stream, and how to make entries of them."""

    run: Run
    start: int
    stop: int
    decode: Callable[[ByteReader], Iterator[Entries]]

    def blocks(self, stripe_bytes: int) -> range:
        first = self.run.first_block
        return range(first + self.start // stripe_bytes, first - (-self.stop // stripe_bytes))


class Overlap(NamedTuple):
    """A run that has wanted rows, with its positions and the place of its segment."""

    run: Run
    held: range
    segment: int


class Classical(Scheme):
    """A subclass says how entries become bytes and back, and what the length of those shows."""

    computes = False
    purpose = Purpose.STORAGE

    @abstractmethod
    def to_bytes(self, pieces: Iterator[Entries], form: Form, draft: Draft) -> Iterator[bytes]: ...

    @abstractmethod
    def extents(self, stored: Stored, overlaps: Sequence[Overlap], rows: Wanted) -> Iterator[Extent]:
        """Ascending. They cover the rows, and no stripe that those do not need."""

    @abstractmethod
    def stream_bytes(self, subject: Subject) -> tuple[int, int]:
        """The size of the stream, and of its tables."""

    @abstractmethod
    def stored_density(self, density: float) -> float:
        """The fraction of positions whose value is in the stream."""

    @property
    @abstractmethod
    def size_shown(self) -> str | None:
        """What the size of a share tells a node, beyond the shape."""

    def settle(self, policy: Policy) -> Mapping[str, Any]:
        refuse_fields(
            policy, "decoys", "sparsity", "max_leakage", "compute", "shuffle", "pad", belong_to="sparse"
        )
        refuse_fields(policy, "pieces", belong_to="spread")
        return {}

    def placement(self, policy: Policy, nodes: int) -> Placement:
        usual = usual_stragglers(nodes, policy.colluders + 1)
        return Placement(nodes, usual if policy.stragglers is None else policy.stragglers, policy.colluders)

    def alternatives(self, policy: Policy, subject: Subject, max_leakage: float | None) -> list[Policy]:
        return [policy]

    def sharer(self, form: Form, density: float) -> Sharer:
        return _StreamSharer(self, form, density)

    def encode_figures(self, figures: None) -> None:
        """It has none."""

    def parse_figures(self, document: Any, form: Form, runs: Sequence[Run]) -> None:
        """It has none, and takes any runs."""

    def blocks(self, contents: Contents, sub_share: SubShare) -> list[int]:
        if sub_share.kind != Kind.RAMP:
            return []
        return [block for first, blocks, _ in contents.runs for block in range(first, first + blocks)]

    def decode(self, stored: Stored, rows: Wanted, gathered: Callable[[int], object]) -> Iterator[Entries]:
        """One supply serves every run, or each part of a Dask array would cost its own round trips."""
        size = stripes.stripe_bytes(stored.contents.placement)
        extents = list(self.extents(stored, list(_overlaps(stored.contents, rows)), rows))
        blocks = dict.fromkeys(block for extent in extents for block in extent.blocks(size))
        stream = stored.stream(Kind.RAMP, list(blocks))
        stripe_of = lru_cache(maxsize=1)(lambda block: next(stream))  # Two extents may meet in one stripe.
        for extent in extents:
            reader = ByteReader(map(stripe_of, extent.blocks(size)))
            reader.read(extent.start % size)
            yield from extent.decode(reader)

    def mergers(self, contents: Contents) -> list[range]:
        """A segment has at least one stripe, however little is in it."""
        stripe_counts = (sum(run.blocks for run in segment.runs) for segment in contents.segments)
        return small_runs([max(count - 1, 0) / _FULL_STRIPES for count in stripe_counts], _MOST_MERGED)

    def rebuild(self, stored: Stored, sub_share: SubShare) -> Iterator[Chunk]:
        return stored.recovered_stripes(sub_share, self.blocks(stored.contents, sub_share))

    def multiplier(self, stored: Stored, workers: Workers, options: ProductOptions) -> Multiplier:
        raise InvalidInputError(f"nodes cannot multiply under scheme={self.name!r}")

    def factor(self, contents: Contents, panel: Panel) -> None:
        """No sub-share is a matrix."""

    def report(self, contents: Form, nonzeros: Sequence[int]) -> PrivacyReport:
        colluders = contents.policy.colluders
        pooling = "No two nodes" if colluders == 1 else f"At most {colluders} nodes"
        size = f", and {self.size_shown}" if self.size_shown else ""
        return PrivacyReport(
            values_in_clear=0.0,
            chance_real=None,
            leakage_bits=0.0,
            relative_leakage=0.0,
            position_leakage=0.0,
            colluders=colluders,
            assumptions=(
                f"{pooling} pool what they hold.",
                f"Nodes see the name, shape, dtype and policy{size}.",
            ),
        )

    def decoys(self, contents: Contents, nonzeros: Sequence[int]) -> None:
        """It stores no positions."""


def _overlaps(contents: Contents, rows: Wanted) -> Iterator[Overlap]:
    top = 0
    for place, segment in enumerate(contents.segments):
        for run in segment.runs:
            if rows.meets(top, top + run.rows):
                yield Overlap(run, range(top * contents.columns, (top + run.rows) * contents.columns), place)
            top += run.rows


def stretches(flags: NDArray[np.bool_]) -> list[list[int]]:
    """Where each stretch of set flags starts and stops."""
    edges: list[list[int]] = (
        np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
    )
    return edges


class _StreamSharer(Sharer):
    segment_rows = None

    def __init__(self, scheme: Classical, form: Form, density: float) -> None:
        self._scheme, self._form = scheme, form
        self._row_entries = scheme.stored_density(density) * form.columns

    @property
    def block_rows(self) -> int:
        return rows_filling_a_chunk(self._row_entries, word_widths(self._form.dtype))

    @property
    def row_bytes(self) -> float:
        return self._row_entries * self._form.dtype.itemsize

    def draft(self, first_block: int) -> Draft:
        return Draft(first_block, figures=None)

    def encode(
        self, sources: Iterable[Source], draft: Draft, dice: Dice, first_block: int
    ) -> Iterator[Chunk]:
        form, rows, blocks = self._form, 0, 0

        def pieces() -> Iterator[Entries]:
            nonlocal rows
            for source in sources:
                for piece in source.pieces():
                    yield piece.moved(rows * form.columns)
                    draft.rows_done = rows + piece.stop // max(form.columns, 1)
                rows += source.rows

        stream = self._scheme.to_bytes(pieces(), form, draft)
        for stripe in stripes.share_stream(stream, Kind.RAMP, first_block, form.placement, dice):
            blocks += 1
            yield from stripe
        draft.runs.append(Run(first_block, blocks, rows))

    def node_bytes(self, subject: Subject) -> int:
        stream, tables = self._scheme.stream_bytes(subject)
        placement = self._form.placement
        return stripes.striped_bytes(stream, placement) + secret_header.node_bytes(
            tables, Kind.TABLES, placement
        )

    def product_bytes(self, subject: Subject) -> None:
        """Nodes cannot multiply."""

    def report(self, subject: Subject) -> PrivacyReport:
        return self._scheme.report(self._form, [subject.nonzeros])

    def warnings(self, whole: Source | None) -> list[str]:
        return []

    def exposure(self, source: Source) -> Exposure:
        placement = self._form.placement
        colluders = placement.secrecy
        who = "One node learns" if colluders == 1 else f"Any {colluders} nodes together learn"
        verdict = [f"{who} nothing of values or positions, whatever the data."]
        if self._scheme.size_shown:
            verdict.append(f"Nodes do see {self._scheme.size_shown}.")
        verdict.append(f"Any {placement.quorum} nodes together can rebuild the whole matrix.")
        if placement.parts > 1:
            verdict.append(
                f"Any {colluders + 1} already learn sums of its bytes, and where most bytes are zero or "
                "predictable, such sums give values away."
            )
        pairs = combinations(range(placement.nodes), 2) if placement.quorum <= 2 and source.rows else ()
        return Exposure(
            pairs=tuple(Pair(pair, source.rows) for pair in pairs),
            verdict=tuple(verdict),
            advice=("Raise colluders if more nodes than that might pool what they hold.",),
            is_noise=True,
            positions=None,
        )
