"""The bytes that the fullest node would store: its chunks with their frames, and the secret header."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sparseshare.client._analysis.planning.subject import Subject
from sparseshare.core.compute import fixedpoint
from sparseshare.core.matrix.cutting import Cutter
from sparseshare.core.policy import Policy, stored_widths
from sparseshare.core.schemes.classical import packing
from sparseshare.core.shares import stripes
from sparseshare.core.shares.chunks import FRAME_OVERHEAD, most_entries
from sparseshare.core.shares.positions import expected_bits
from sparseshare.core.theory.laws import PadLaw
from sparseshare.core.theory.placement import SPARSE_KINDS, Placement, Run, SubShare, row_blocks

# With more blocks than this, dealing them in turn evens out the sub-shares.
_MOST_BLOCKS_COUNTED = 2048
# Padding is lost in an annex longer than this.
_LONGEST_PADDED_ANNEX = 1 << 22


def sparse_bytes(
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
    scales = sum(run.blocks for run in runs) * fixedpoint.SCALE.itemsize if policy.compute else 0
    return (
        math.ceil(max(held)) + _annex_bytes(scales, placement) + _annex_bytes(subject.label_bytes, placement)
    )


def ramp_bytes(subject: Subject, placement: Placement) -> int:
    dense = subject.cells * subject.dtype.itemsize
    return _stream_bytes(dense, placement) + _annex_bytes(subject.label_bytes, placement)


def packed_bytes(subject: Subject, placement: Placement) -> int:
    """A real matrix is compressed to find out. A described one is taken to have incompressible values."""
    if subject.source is None:
        records = max(-(-subject.nonzeros // packing.RECORD_ENTRIES), 1) if subject.cells else 0
        value = 0 if subject.dtype.kind == "b" else subject.dtype.itemsize
        size = math.ceil(subject.nonzeros * (value + expected_bits(subject.density) / 8))
    else:
        parts = Cutter(packing.RECORD_ENTRIES).cut(subject.source.pieces())
        sizes = [len(packing.pack(part)) for part in parts if part.span]
        records, size = len(sizes), sum(sizes)
    annexes = records * packing.RECORD.itemsize, subject.label_bytes
    return _stream_bytes(size, placement) + sum(_annex_bytes(annex, placement) for annex in annexes)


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


def _stream_bytes(size: int, placement: Placement) -> int:
    chunks = -(-size // stripes.stripe_bytes(placement))
    return -(-size // stripes.parts_of(placement)) + chunks * FRAME_OVERHEAD


def _annex_bytes(size: int, placement: Placement) -> int:
    if size <= _LONGEST_PADDED_ANNEX:
        size = sum(map(len, stripes.wrap_annex(bytes(size))))
    return _stream_bytes(size, placement)
