"""The seam between a scheme and everything else. No answer has a default."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from enum import Enum, auto
from functools import partial
from typing import TYPE_CHECKING, Any

from sparseshare.core.compute.preparation import Loss
from sparseshare.core.crypto.keys import Dice
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.rows import Wanted
from sparseshare.core.matrix.sources import Source
from sparseshare.core.matrix.subject import Subject
from sparseshare.core.privacy import PrivacyReport
from sparseshare.core.schemes.contents import Contents, Form, Stored
from sparseshare.core.schemes.exposure import Exposure
from sparseshare.core.schemes.products import Factor, Multiplier, Panel, ProductOptions, Workers
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.theory.placement import Kind, Placement, Run, SubShare

if TYPE_CHECKING:
    from sparseshare.core.policy import Policy


class Purpose(Enum):
    """When `plan` recommends a scheme."""

    STORAGE = auto()
    COMPUTING = auto()
    TRADE_OFF = auto()
    """Where no other will do. More decoys then buy less leakage."""


class Scheme(ABC):
    """Answers all that differs between schemes. It keeps no state."""

    # What it takes

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    @abstractmethod
    def computes(self) -> bool:
        """Whether it can store a matrix so that nodes multiply by it."""

    @property
    @abstractmethod
    def purpose(self) -> Purpose: ...

    @abstractmethod
    def settle(self, policy: Policy) -> Mapping[str, Any]:
        """Refuse the fields that do not apply, and give the defaults of those that are unset."""

    @abstractmethod
    def placement(self, policy: Policy, nodes: int) -> Placement:
        """Refuses a cluster that is too small, with the rule."""

    @abstractmethod
    def alternatives(self, policy: Policy, subject: Subject, max_leakage: float | None) -> list[Policy]:
        """The policies that `plan` lists in place of this plain one."""

    # How it stores

    @abstractmethod
    def sharer(self, form: Form, density: float) -> Sharer: ...

    @abstractmethod
    def encode_figures(self, figures: Any) -> Any:
        """A segment's figures as JSON values."""

    @abstractmethod
    def parse_figures(self, document: Any, form: Form, runs: Sequence[Run]) -> Any:
        """The reverse, for a manifest that may be hostile. Raises ValueError, also for impossible runs.

        It must not depend on `form.rows`.
        """

    @abstractmethod
    def blocks(self, contents: Contents, sub_share: SubShare) -> list[int]:
        """The blocks of a sub-share outside the secret header, in order. Empty if it has no such kind."""

    @abstractmethod
    def decode(self, stored: Stored, rows: Wanted, gathered: Callable[[int], object]) -> Iterator[Entries]:
        """Ascending ranges of positions that cover at least these rows.

        If it must hold entries back to put them in order, it tells `gathered` how many.
        """

    @abstractmethod
    def rebuild(self, stored: Stored, sub_share: SubShare) -> Iterator[Chunk]:
        """The very chunks of a sub-share, without forming the matrix."""

    @abstractmethod
    def mergers(self, contents: Contents) -> list[range]:
        """Runs of small segments to share again as one, by public figures. Refuses if that would leak."""

    # How it multiplies

    @abstractmethod
    def multiplier(self, stored: Stored, workers: Workers, options: ProductOptions) -> Multiplier:
        """The owner's side of products, for a policy with `compute`."""

    @abstractmethod
    def factor(self, contents: Contents, panel: Panel) -> Factor | None:
        """A node's side. None if the sub-share is not one to multiply by."""

    # What a node learns

    @property
    @abstractmethod
    def leaks(self) -> str:
        """In a few words, to follow "it leaks"."""

    @abstractmethod
    def report(self, contents: Contents, nonzeros: Sequence[int]) -> PrivacyReport:
        """Given the non-zeros of each segment."""

    @abstractmethod
    def decoys(self, contents: Contents, nonzeros: Sequence[int]) -> float | None:
        """The decoys stored per non-zero, where that has a meaning."""


class Sharer(ABC):
    """How one matrix is to be shared. It is settled before a row is read, and holds no secret."""

    @property
    @abstractmethod
    def block_rows(self) -> int:
        """The most rows in a block. Only public figures decide it, so block edges tell a node nothing."""

    @property
    @abstractmethod
    def segment_rows(self) -> int | None:
        """If it needs segments whole, how many rows of a stream make one. None if it takes rows singly."""

    @property
    @abstractmethod
    def row_bytes(self) -> float:
        """The bytes of values in one row of a whole share."""

    @abstractmethod
    def draft(self, first_block: int) -> Draft:
        """A segment without rows."""

    @abstractmethod
    def encode(
        self, sources: Iterable[Source], draft: Draft, dice: Dice, first_block: int
    ) -> Iterator[Chunk]:
        """The chunks of consecutive rows, each sub-share's in order. The same dice give the same chunks."""

    @abstractmethod
    def node_bytes(self, subject: Subject) -> int:
        """What the fullest node would store, labels aside."""

    @abstractmethod
    def product_bytes(self, subject: Subject) -> int | None:
        """What travels, both ways, for A x with x hidden and all nodes up. None if nodes cannot multiply."""

    @abstractmethod
    def report(self, subject: Subject) -> PrivacyReport:
        """What a node would learn of it."""

    @abstractmethod
    def warnings(self, whole: Source | None) -> list[str]:
        """Leaks that an owner might not expect. `whole` is the matrix, where it is at hand."""

    @abstractmethod
    def exposure(self, source: Source) -> Exposure:
        """What `audit` reports and measures."""


@dataclass
class Draft:
    """What has been encoded of a segment. Its tables and its count of non-zeros are secret."""

    first_block: int
    figures: Any
    runs: list[Run] = field(default_factory=list)
    tables: defaultdict[Kind, list[bytes]] = field(default_factory=partial(defaultdict, list), repr=False)
    """The parts of its secret header that are yet to be shared."""
    secret_bytes_sent: Counter[Kind] = field(default_factory=Counter)
    nonzeros: int = 0
    loss: Loss = field(default_factory=Loss)
    rows_done: int = 0

    def extend(self, later: Draft) -> None:
        """Add another writer's rows."""
        self.runs += later.runs
        for kind, rows in later.tables.items():
            self.tables[kind] += rows
        self.nonzeros += later.nonzeros
        self.rows_done += later.rows_done


def refuse_fields(policy: Policy, *names: str, belong_to: str) -> None:
    """For `settle`: these fields must be left as they are by default."""
    defaults = {each.name: each.default for each in fields(policy)}
    for name in names:
        if getattr(policy, name) != defaults[name]:
            raise InvalidInputError(f"{name} belongs to scheme={belong_to!r}, not to {policy.scheme!r}")


def small_runs(sizes: Sequence[float], most_segments: int) -> list[range]:
    """For `mergers`. Sizes are fractions of a full segment, and a run ends once it would make one."""
    runs, first, total = [], 0, 0.0
    for place, size in enumerate([*sizes, 1]):
        is_small = size < 0.5
        if not is_small or total >= 1 or place - first == most_segments:
            runs.append(range(first, place))
            first, total = place if is_small else place + 1, 0
        if is_small:
            total += size
    return [run for run in runs if len(run) > 1]
