"""What is told of a stored matrix."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from sparseshare.client._util.text import counted, printable, shape_text
from sparseshare.client._versions.survey import Current
from sparseshare.core.format.headers import Opened
from sparseshare.core.matrix.subject import Subject
from sparseshare.core.policy import Policy
from sparseshare.core.privacy import PrivacyReport
from sparseshare.core.schemes.registry import scheme_of
from sparseshare.core.sharing.encoder import form_of
from sparseshare.core.util.display import Readable, wrapped
from sparseshare.core.util.sizes import format_size


@dataclass(frozen=True, repr=False)
class MatrixInfo(Readable):
    """What `put`, `append` and `info` tell of a stored matrix. Print it for a report."""

    name: str
    version: str
    """Changes with every write of the name."""
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    nonzeros: int
    policy: Policy
    decoys: float | None
    """The decoys per non-zero that the policy came to, where it has any meaning."""
    nodes: int
    stored_bytes: int
    """Of chunks, over all the nodes that hold the matrix and answered."""
    missing_nodes: tuple[str, ...]
    """Nodes that lack the matrix or did not answer."""
    privacy: PrivacyReport

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"dtype": self.dtype.name}

    def __str__(self) -> str:
        policy = self.policy
        how = [f"{policy.scheme} scheme"]
        if self.decoys is not None:
            noun = "decoy" if round(self.decoys, 2) == 1 else "decoys"
            how.append(f"{policy.pieces} pieces" if policy.pieces else f"{policy.pad} pad")
            how.append(f"{self.decoys:,.3g} {noun} per non-zero")
        if policy.shuffle:
            how.append("shuffled")
        lines = [
            f"{printable(self.name)}: {shape_text(self.shape)} {self.dtype}, "
            f"{counted(self.nonzeros, 'non-zero')}",
            f"Stored: {format_size(self.stored_bytes)} on {self.nodes} nodes, "
            f"of which {policy.stragglers} may be lost",
            f"Policy: {', '.join(how)}",
        ]
        if policy.compute:
            lines.append(
                f"For products in {policy.precision} precision" if policy.precision else "For products"
            )
        if self.missing_nodes:
            lines.insert(1, f"Not confirmed on: {', '.join(self.missing_nodes)}")
        if scheme_of(policy).computes and not policy.compute:
            lines.append(self._against_packed())
        return "\n".join([lines[0], *map(wrapped, lines[1:]), str(self.privacy)])

    def _against_packed(self) -> str:
        """Values are taken not to compress, and labels cost the same either way."""
        subject = Subject(self.shape, self.dtype, self.nonzeros / max(math.prod(self.shape), 1))

        def node_bytes(policy: Policy) -> int:
            form = form_of(
                self.shape, self.dtype, replace(policy, stragglers=self.policy.stragglers), self.nodes
            )
            return scheme_of(policy).sharer(form, subject.density).node_bytes(subject)

        ratio = node_bytes(Policy(decoys=self.decoys)) / max(node_bytes(Policy(scheme="packed")), 1)
        size = f"about {ratio:,.1f} times smaller" if ratio >= 1.1 else "no smaller"
        return f"Without products, scheme='packed' would be {size}, and would hide the positions."


def matrix_info(opened: Opened, stored_bytes: int, missing: list[str]) -> MatrixInfo:
    manifest, contents, nonzeros = opened.manifest, opened.manifest.matrix, opened.nonzeros
    return MatrixInfo(
        name=manifest.name,
        version=manifest.version,
        shape=contents.shape,
        dtype=contents.dtype,
        nonzeros=nonzeros,
        policy=contents.policy,
        decoys=scheme_of(contents.policy).decoys(contents, opened.nonzeros_by_segment),
        nodes=len(manifest.nodes),
        stored_bytes=stored_bytes,
        missing_nodes=tuple(sorted(missing)),
        privacy=opened.privacy(),
    )


def current_info(current: Current) -> MatrixInfo:
    holders = list(filter(current.has_header, current.holdings))
    whole = len({current.slots[peer] for peer in holders}) == len(current.opened.manifest.nodes)
    others = [
        peer.address for peer in (*current.survey.holdings, *current.survey.failures) if peer not in holders
    ]
    stored = sum(current.holdings[peer].stored_bytes for peer in holders)
    return matrix_info(current.opened, stored, [] if whole else others)
