"""What schemes, clients and nodes agree on for products."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from sparseshare.core.compute.words import WordMatrix
from sparseshare.core.errors import SparseShareError
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.theory.placement import SubShare

MAX_WORDS = 1 << 27
"""The most words in the vectors, or in the result, of one sub-share's product."""
Node = Any
"""Whatever stands for a node. It is hashable."""


class Panel(NamedTuple):
    """One sub-share of one segment."""

    segment: int
    """Its first block."""
    sub_share: SubShare


Job = dict[Panel, WordMatrix]
"""For each panel, its operand or its product."""


class Operands(NamedTuple):
    """What one node is to multiply."""

    slices: Mapping[Panel, Iterable[WordMatrix]]
    """Each panel's operand in slices of rows, which may be made only as they are sent."""
    vectors: int
    words: int

    @classmethod
    def of(cls, job: Job) -> "Operands":
        _, vectors, words = next(iter(job.values())).shape
        return cls({panel: [operand] for panel, operand in job.items()}, vectors, words)


class ProductOptions(NamedTuple):
    hide_vector: bool
    verify: bool


class Cost(Enum):
    """Of doing without a node that is slow, and so how long it is waited for."""

    CHEAP = auto()
    COSTLY = auto()
    NEEDED = auto()


class Workers(Protocol):
    """The nodes, as a scheme sees them during one product."""

    def usable(self, sub_share: SubShare, *, even_if_slow: bool = False) -> Sequence[Node]:
        """The holders that have not failed, lied or lately fallen behind, the best first."""

    def distance(self, node: Node) -> int:
        """A coarse grade of its round trip. Lower is nearer."""

    def multiply(
        self, jobs: Mapping[Node, Operands], transpose: bool, costs: Mapping[Node, Cost]
    ) -> dict[Node, Job]:
        """The answers of those that gave one. The others cease to be usable."""

    def look_again(self) -> bool:
        """Whether more holders may be usable now, as after a restart. It looks once in a product."""

    def shortfall(self, need: str) -> SparseShareError:
        """The error for too few usable nodes, which names the others."""

    def distrust(self, node: Node) -> None:
        """It is proved to have given a false product. It is named, and never asked again."""


class Multiplier(Protocol):
    """The owner's side. `vectors` has a column for each vector, and neither it nor the matrix is empty."""

    verified: bool
    vector_words: int
    """About how many words one vector, or its product, takes on the way to a node."""

    def multiply(self, vectors: NDArray[Any], transpose: bool) -> NDArray[Any]: ...

    def error_bound(self, vectors: NDArray[Any], transpose: bool) -> float: ...

    def squares(self, axis: int) -> NDArray[Any] | None:
        """The sums of the values' squares along an axis, from the secret header. Format 1 has none."""


class Factor(Protocol):
    """A panel as a matrix that its holder multiplies by."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def blocks(self) -> range:
        """Its chunks are those of the sub-share within this range."""

    @property
    def word_counts(self) -> Collection[int]:
        """How many words an operand's entries may have."""

    def decoded_bytes(self, entries: int) -> int: ...

    def slabs(self, chunks: Iterable[Chunk]) -> Iterator[Any]:
        """The decoded matrix, in parts of bounded size that a node may keep."""

    def multiply(self, slabs: Iterable[Any], vectors: WordMatrix, transpose: bool) -> WordMatrix: ...
