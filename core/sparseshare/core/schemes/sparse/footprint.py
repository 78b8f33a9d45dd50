"""The bytes that the fullest node would store under the paper's scheme, frames included."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sparseshare.core.compute.tables import table_bytes
from sparseshare.core.matrix.subject import Subject
from sparseshare.core.schemes.sparse.laws import stored_widths
from sparseshare.core.shares import secret_header
from sparseshare.core.shares.chunks import most_entries
from sparseshare.core.shares.frames import FRAME_OVERHEAD
from sparseshare.core.shares.positions import expected_bits
from sparseshare.core.theory.laws import PadLaw
from sparseshare.core.theory.placement import SPARSE_KINDS, Kind, Placement, Run, SubShare, row_blocks

if TYPE_CHECKING:
    from sparseshare.core.policy import Policy

# With more blocks than this, dealing them in turn evens out the sub-shares.
_MOST_BLOCKS_COUNTED = 2048


def fullest_node_bytes(
    subject: Subject, policy: Policy, law: PadLaw, placement: Placement, runs: Sequence[Run]
) -> int:
    widths = stored_widths(policy, subject.dtype)
    held = [0.0] * placement.nodes
    for number, blocks, cells, density in _block_groups(subject, runs, placement.nodes):
        for kind, dropped in zip(SPARSE_KINDS, (law.p2, law.p3), strict=True):
            stored = law.decoy_rate * (1 - density) + (1 - dropped) * density
            chunks = max(1, math.ceil(stored * cells / most_entries(widths)))
            size = stored * cells * (sum(widths) + expected_bits(stored) / 8) + chunks * FRAME_OVERHEAD
            for slot in placement.holders(SubShare(kind, number)):
                held[slot] += blocks * size
    scales = table_bytes(subject.shape, subject.nonzeros) if policy.compute else 0
    return math.ceil(max(held)) + secret_header.node_bytes(scales, Kind.TABLES, placement)


def _block_groups(subject: Subject, runs: Sequence[Run], nodes: int) -> Iterator[tuple[int, int, int, float]]:
    """Like blocks: their sub-share, how many they are, and the cells and density of each."""
    if subject.positions is not None and sum(run.blocks for run in runs) <= _MOST_BLOCKS_COUNTED:
        for block in row_blocks(runs):
            start, stop = block.first_row * subject.columns, block.stop_row * subject.columns
            first, end = np.searchsorted(subject.positions, [start, stop]).tolist()
            yield block.number % nodes, 1, stop - start, (end - first) / max(stop - start, 1)
        return
    for run in runs:
        cells = run.rows // run.blocks * subject.columns
        for turn in range(min(nodes, run.blocks)):
            yield (
                (run.first_block + turn) % nodes,
                len(range(turn, run.blocks, nodes)),
                cells,
                subject.density,
            )
