"""What schemes, clients and nodes agree on for products."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.theory.placement import SubShare

WordMatrix = NDArray[np.uint64]
MAX_WORDS = 1 << 27
"""The most words in the vectors, or in the result, of one sub-share's product."""
Node = Any
"""Whatever stands for a node. It is hashable."""
Job = dict[SubShare, WordMatrix]
"""For each sub-share, its operand or its product."""


class Workers(Protocol):
    """The nodes, as a scheme sees them during one product."""

    def usable(self, sub_share: SubShare) -> Sequence[Node]:
        """The holders that have not failed or fallen behind, the best first."""

    def multiply(
        self, jobs: Mapping[Node, Job], transpose: bool, replaceable: Collection[Node]
    ) -> dict[Node, Job]:
        """The answers of those that gave one. The others cease to be usable.

        A slow node is waited for longer unless it is `replaceable`, that is, cheap to do without.
        """


class Multiplier(Protocol):
    """The owner's side. `vectors` has a column for each vector, and neither it nor the matrix is empty."""

    def multiply(self, vectors: NDArray[Any], transpose: bool) -> NDArray[Any]: ...

    def error_bound(self, vectors: NDArray[Any], transpose: bool) -> float: ...


class Factor(Protocol):
    """A sub-share as a matrix that its holder multiplies by."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def decoded_bytes(self, entries: int) -> int: ...

    def slabs(self, chunks: Iterable[Chunk]) -> Iterator[Any]:
        """The decoded matrix, in parts of bounded size that a node may keep."""

    def multiply(self, slabs: Iterable[Any], vectors: WordMatrix, transpose: bool) -> WordMatrix: ...
