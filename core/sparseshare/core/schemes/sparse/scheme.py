"""The scheme of Xhemrishi, Egger and Bitar: a sparse pad R and the padded matrix A+R, on different nodes."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from sparseshare.core.compute.domain import check_computable
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.rows import Wanted
from sparseshare.core.matrix.subject import Subject
from sparseshare.core.privacy import PrivacyReport
from sparseshare.core.schemes.contents import Contents, Form, Stored
from sparseshare.core.schemes.interface import Purpose, Scheme, Sharer, refuse_fields
from sparseshare.core.schemes.products import Factor, Multiplier, Panel, ProductOptions, Workers
from sparseshare.core.schemes.sparse import decoding
from sparseshare.core.schemes.sparse.factor import SparseFactor
from sparseshare.core.schemes.sparse.laws import DEFAULT_DECOYS, stored_widths
from sparseshare.core.schemes.sparse.leakage import sparse_report
from sparseshare.core.schemes.sparse.multiplier import SparseMultiplier
from sparseshare.core.schemes.sparse.sharer import SparseSharer
from sparseshare.core.shares.chunks import Chunk
from sparseshare.core.theory.laws import PadLaw
from sparseshare.core.theory.placement import (
    SPARSE_KINDS,
    Placement,
    Run,
    SubShare,
    sub_share_blocks,
    usual_stragglers,
)

if TYPE_CHECKING:
    from sparseshare.core.policy import Policy

_USUAL_DECOYS = (1, DEFAULT_DECOYS, 10)


class Sparse(Scheme):
    name = "sparse"
    computes = True
    purpose = Purpose.TRADE_OFF
    leaks = "the positions of the non-zeros, among decoys"

    def settle(self, policy: Policy) -> Mapping[str, Any]:
        refuse_fields(policy, "pieces", belong_to="spread")
        if policy.colluders > 1:
            raise InvalidInputError(
                f"the sparse scheme resists one curious node, not {policy.colluders}: "
                "use scheme='spread', scheme='ramp' or scheme='packed'"
            )
        if policy.pad == "masked" and isinstance(policy.sparsity, tuple) and len(set(policy.sparsity)) > 1:
            raise InvalidInputError("a masked pad gives both shares one sparsity: use pad='optimal' for two")
        if (policy.decoys, policy.sparsity, policy.max_leakage) == (None, None, None):
            return {"decoys": float(DEFAULT_DECOYS)}
        return {}

    def placement(self, policy: Policy, nodes: int) -> Placement:
        return Placement(
            nodes, usual_stragglers(nodes, 2) if policy.stragglers is None else policy.stragglers
        )

    def alternatives(self, policy: Policy, subject: Subject, max_leakage: float | None) -> list[Policy]:
        policies = [replace(policy, decoys=decoys) for decoys in _USUAL_DECOYS]
        policies += [replace(policy, pad="optimal"), replace(policy, decoys=None, sparsity=0)]
        with suppress(InvalidInputError):
            check_computable(subject.shape, subject.dtype)
            policies.append(replace(policy, compute=True))
        if max_leakage is not None:
            policies.append(replace(policy, decoys=None, max_leakage=max_leakage))
        return policies

    def sharer(self, form: Form, density: float) -> Sharer:
        return SparseSharer(form, density)

    def encode_figures(self, figures: PadLaw) -> Any:
        law = figures
        return [str(law.field_size), law.density, law.p1, law.p2, law.p3, law.decoy_rate]

    def parse_figures(self, document: Any, form: Form, runs: Sequence[Run]) -> PadLaw:
        field_size = 2 ** (8 * sum(stored_widths(form.policy, form.dtype)))
        if not isinstance(document, list) or document[0] != str(field_size):
            raise ValueError
        density, p1, p2, p3, decoy_rate = chances = list(map(float, document[1:]))
        if not all(map(math.isfinite, chances)):
            raise ValueError
        if any(not 0 < run.blocks <= run.rows or run.rows % run.blocks for run in runs):
            raise ValueError
        return PadLaw(field_size, density, p1, p2, p3, decoy_rate)

    def blocks(self, contents: Contents, sub_share: SubShare) -> list[int]:
        if sub_share.kind not in SPARSE_KINDS:
            return []
        return sub_share_blocks(contents.runs, sub_share.number, contents.placement.nodes)

    def decode(self, stored: Stored, rows: Wanted, gathered: Callable[[int], object]) -> Iterator[Entries]:
        return decoding.decode(stored, rows, gathered)

    def rebuild(self, stored: Stored, sub_share: SubShare) -> Iterator[Chunk]:
        with stored.supply.chunks(sub_share, self.blocks(stored.contents, sub_share)) as replica:
            yield from replica

    def mergers(self, contents: Contents) -> list[range]:
        raise InvalidInputError(
            "under scheme='sparse', merging segments would share their rows a second time, and a node could "
            "then tell the decoys from the non-zeros: append larger batches, or use scheme='spread'"
        )

    def multiplier(self, stored: Stored, workers: Workers, options: ProductOptions) -> Multiplier:
        return SparseMultiplier(stored, workers, options)

    def factor(self, contents: Contents, panel: Panel) -> Factor | None:
        kind, number = panel.sub_share
        if (
            kind not in SPARSE_KINDS
            or number >= contents.placement.nodes
            or panel.segment not in contents.places
        ):
            return None
        return SparseFactor.of(contents, panel)

    def report(self, contents: Contents, nonzeros: Sequence[int]) -> PrivacyReport:
        return sparse_report(list(_by_law(contents, nonzeros)), contents)

    def decoys(self, contents: Contents, nonzeros: Sequence[int]) -> float | None:
        columns = contents.columns
        decoys = sum(
            segment.figures.decoy_rate * (segment.rows * columns - count)
            for segment, count in zip(contents.segments, nonzeros, strict=True)
        )
        return decoys / sum(nonzeros) if any(nonzeros) else None


def _by_law(contents: Contents, nonzeros: Sequence[int]) -> Iterator[tuple[PadLaw, tuple[Run, ...]]]:
    """A write gives all its segments one law, and an append has its own. Each gets its true density."""
    groups: dict[PadLaw, list[tuple[tuple[Run, ...], int]]] = defaultdict(list)
    for segment, count in zip(contents.segments, nonzeros, strict=True):
        groups[segment.figures].append((segment.runs, count))
    columns = contents.columns
    return (_joined(law, tuple(parts), columns) for law, parts in groups.items())


@lru_cache(maxsize=1 << 13)  # Each append reports on all the earlier ones again.
def _joined(
    law: PadLaw, parts: tuple[tuple[tuple[Run, ...], int], ...], columns: int
) -> tuple[PadLaw, tuple[Run, ...]]:
    runs = tuple(run for own, _ in parts for run in own)
    cells = sum(run.rows for run in runs) * columns
    return replace(law, density=sum(count for _, count in parts) / max(cells, 1)), runs
