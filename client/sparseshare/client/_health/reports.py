"""The results of `status`, `verify` and `repair`."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

from sparseshare.client._util.text import counted, table
from sparseshare.core.util.display import Readable
from sparseshare.core.util.sizes import format_size

State = Literal["unreachable", "missing", "stale", "corrupt", "abandoned", "unreadable"]


@dataclass(frozen=True)
class Problem:
    name: str
    node: str | None
    """None where it concerns the whole matrix, or a slot that no listed node fills."""
    state: State
    detail: str


@dataclass(frozen=True, repr=False)
class HealthReport(Readable):
    checked: tuple[str, ...]
    problems: tuple[Problem, ...]
    """After a repair, those that remain."""
    repaired: tuple[Problem, ...] = ()

    @property
    def ok(self) -> bool:
        return not self.problems

    def to_dict(self) -> dict[str, Any]:
        return {"ok": self.ok, **asdict(self)}

    def __str__(self) -> str:
        summary = f"{counted(len(self.checked), 'matrix', 'matrices')} checked: "
        if self.repaired:
            summary += f"{len(self.repaired)} repaired, "
        lines = [summary + (counted(len(self.problems), "problem") if self.problems else "all whole")]
        for title, problems in (("Repaired", self.repaired), ("Problems", self.problems)):
            if problems:
                lines += [f"\n{title}", _problem_table(problems)]
        return "\n".join(lines)


@dataclass(frozen=True)
class NodeStatus:
    address: str
    error: str | None
    """Why the node did not answer. The other fields are then empty."""
    node_id: str = ""
    stored_bytes: int = 0
    free_bytes: int = 0
    """The lesser of what the disk and the quota have left."""


@dataclass(frozen=True, repr=False)
class ClusterStatus(Readable):
    nodes: tuple[NodeStatus, ...]
    matrices: int | None
    """None if too few nodes answered to tell."""
    problems: tuple[Problem, ...]
    """What the catalogues show. Only `verify` reads the data."""
    notices: tuple[str, ...] = ()
    """The certificates that expire within 30 days."""

    @property
    def ok(self) -> bool:
        return not self.problems and not any(node.error for node in self.nodes)

    def to_dict(self) -> dict[str, Any]:
        return {"ok": self.ok, **asdict(self)}

    def __str__(self) -> str:
        rows = [("NODE", "IDENTITY", "STORED", "FREE", "STATE")]
        for node in self.nodes:
            if node.error:
                rows.append((node.address, "", "", "", node.error))
            else:
                sizes = format_size(node.stored_bytes), format_size(node.free_bytes)
                rows.append((node.address, node.node_id[:8], *sizes, "up"))
        found = "too few to list the matrices"
        if self.matrices is not None:
            found = (
                f"{counted(self.matrices, 'matrix', 'matrices')}, {counted(len(self.problems), 'problem')}"
            )
        up = sum(not node.error for node in self.nodes)
        parts = [f"{up} of {len(self.nodes)} nodes up: {found}", table(rows)]
        return "\n\n".join([*parts, *([_problem_table(self.problems)] if self.problems else [])])


def _problem_table(problems: tuple[Problem, ...]) -> str:
    rows = ((each.name, each.node or "", each.state, each.detail) for each in problems)
    return table([("MATRIX", "NODE", "STATE", "DETAIL"), *rows])
