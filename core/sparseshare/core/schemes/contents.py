"""What a scheme is told of a version: all of it public, but for the keys."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, islice, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from sparseshare.core.crypto.keys import Keys
from sparseshare.core.matrix.shapes import flat_shape
from sparseshare.core.shares import secret_header, stripes
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.shares.supply import Supply
from sparseshare.core.theory.placement import Kind, Placement, Run, SubShare
from sparseshare.core.util.buffers import Buffer

if TYPE_CHECKING:
    from sparseshare.core.policy import Policy

LONG_DOUBLE = int(np.finfo(np.longdouble).nmant)


@dataclass(frozen=True)
class Form:
    """What the segments of a version have in common. A writer that cannot know the rows yet gives 0."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    policy: Policy
    placement: Placement

    @property
    def rows(self) -> int:
        return flat_shape(self.shape)[0]

    @property
    def columns(self) -> int:
        return flat_shape(self.shape)[1]


@dataclass(frozen=True)
class Segment:
    """Consecutive rows with their own key, randomness and part of the secret header. It never changes."""

    first_block: int
    """It names the segment. No block of it has a lower number, and its secret header starts here."""
    runs: tuple[Run, ...]
    figures: Any
    """Whatever else its scheme makes public, such as a pad law."""
    secret_stripes: Mapping[Kind, int]

    @cached_property
    def rows(self) -> int:
        return sum(run.rows for run in self.runs)

    def secret_blocks(self, kind: Kind) -> range:
        return range(self.first_block, self.first_block + self.secret_stripes.get(kind, 0))


@dataclass(frozen=True)
class Contents(Form):
    """The matrix of a version, and how it is laid out."""

    segments: tuple[Segment, ...]
    long_double: int = LONG_DOUBLE
    """The fraction bits of the writer's long double, as "float128" names another type on each processor."""

    @cached_property
    def runs(self) -> tuple[Run, ...]:
        return tuple(run for segment in self.segments for run in segment.runs)

    @cached_property
    def row_ranges(self) -> list[range]:
        """Each segment's rows."""
        edges = accumulate((segment.rows for segment in self.segments), initial=0)
        return [range(first, stop) for first, stop in pairwise(edges)]

    def secret_blocks(self, kind: Kind) -> list[int]:
        return [block for segment in self.segments for block in segment.secret_blocks(kind)]

    @cached_property
    def places(self) -> dict[int, int]:
        """Each segment's place in the list, by its first block. Appends do not take their blocks in order."""
        return {segment.first_block: place for place, segment in enumerate(self.segments)}

    @cached_property
    def _first_blocks(self) -> list[int]:
        return sorted(self.places)

    def segment_of(self, block: int) -> int:
        return self.places[self._first_blocks[max(bisect_right(self._first_blocks, block) - 1, 0)]]

    def of_segments(self, segments: Sequence[Segment]) -> Contents:
        """As if they were the whole matrix."""
        rows = sum(segment.rows for segment in segments)
        return replace(self, shape=(rows, *self.shape[1:]), segments=tuple(segments))


@dataclass(frozen=True)
class Stored:
    """A version that can be read: its contents, each segment's keys, and a supply of its chunks."""

    contents: Contents
    keys: Sequence[Keys]
    supply: Supply

    def of_segments(self, places: Sequence[int]) -> Stored:
        contents = self.contents.of_segments([self.contents.segments[place] for place in places])
        return Stored(contents, [self.keys[place] for place in places], self.supply)

    def stream(self, kind: Kind, blocks: Sequence[int]) -> Iterator[Buffer]:
        """The secret of each of these stripes."""
        with self.supply.stripes(kind, blocks, self.contents.placement.quorum) as shares:
            for chunks in shares:
                yield stripes.open_stripe(chunks, self.contents.placement)

    def secret(self, kind: Kind) -> list[bytes]:
        """One part of each segment's secret header."""
        blocks = self.contents.secret_blocks(kind)
        opened = iter(list(self.stream(kind, blocks)) if blocks else ())
        counts = (len(segment.secret_blocks(kind)) for segment in self.contents.segments)
        return [secret_header.unwrap(b"".join(islice(opened, count))) for count in counts]

    def recovered_stripes(self, sub_share: SubShare, blocks: Sequence[int]) -> Iterator[Chunk]:
        """The very chunks that a slot was first sent, from a quorum of the others."""
        with self.supply.stripes(sub_share.kind, blocks, self.contents.placement.quorum) as shares:
            for block, chunks in zip(blocks, shares, strict=True):
                tag_key = self.keys[self.contents.segment_of(block)].tags
                yield stripes.recover_chunk(chunks, sub_share.number, tag_key)
