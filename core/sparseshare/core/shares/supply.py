"""Where a reader's chunks come from, and the check that they are the owner's and in order."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Protocol

from sparseshare.core.errors import CorruptionError
from sparseshare.core.shares.chunks import Chunk, Place
from sparseshare.core.theory.placement import Kind, SubShare


class Supply(Protocol):
    """Where chunks come from. It gives all that is asked for, authentic and in order, or raises."""

    def chunks(
        self, sub_share: SubShare, blocks: Sequence[int]
    ) -> AbstractContextManager[Iterator[Chunk]]: ...

    def stripes(
        self, kind: Kind, blocks: Sequence[int], slots: int
    ) -> AbstractContextManager[Iterator[Sequence[Chunk]]]:
        """For each block, the chunks of so many slots."""


class Sequencer:
    """Checks that a sub-share's chunks are the owner's, and that none is skipped or out of place."""

    def __init__(self, sub_share: SubShare, blocks: Sequence[int], tag_key: Callable[[int], bytes]) -> None:
        """`tag_key` gives the key of a block's tags."""
        self._sub_share, self._blocks, self._tag_key = sub_share, blocks, tag_key
        self._done = self._piece = 0

    @property
    def complete(self) -> bool:
        return self._done == len(self._blocks)

    @property
    def _next_place(self) -> Place:
        return Place(self._sub_share.kind, self._sub_share.number, self._blocks[self._done], self._piece)

    def accept(self, chunk: Chunk) -> Chunk:
        if not chunk.is_authentic(self._tag_key(chunk.block)):
            raise CorruptionError(
                f"a chunk sent as {self._sub_share} was altered, or belongs to another matrix"
            )
        if self.complete or chunk.place != self._next_place:
            raise CorruptionError(f"a chunk of {self._sub_share} is missing or out of place")
        self._done, self._piece = (self._done + 1, 0) if chunk.last else (self._done, self._piece + 1)
        return chunk

    def finish(self) -> None:
        if not self.complete:
            raise CorruptionError(f"{self._sub_share} is cut short at block {self._blocks[self._done]}")
