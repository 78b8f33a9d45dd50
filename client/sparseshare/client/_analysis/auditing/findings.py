"""All that is measured on one view, and the pairs of nodes that could do more."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from sparseshare.client._analysis.auditing.clues import clues_in
from sparseshare.client._analysis.auditing.guesses import Guess, guesses_from, named_by_rank
from sparseshare.client._analysis.auditing.leakage import pattern_bits_learnt
from sparseshare.client._analysis.auditing.views import Indices, View
from sparseshare.core.theory.laws import PadLaw, entry_bits
from sparseshare.core.theory.placement import Kind, Placement, Run, sub_share_rows


@dataclass(frozen=True)
class Findings:
    """What a node, or the holder of one whole share, learns from one sharing."""

    rows: int
    stored_positions: int
    values_in_clear: int
    position_leakage: float
    """The share of the pattern's entropy that it learns. A lower bound: cleverer nodes learn more."""
    counts: Guess
    mirror: Guess
    neighbours: Guess
    diagonals: Guess
    two_sharings: Guess
    rows_named: float | None
    """Under `shuffle`, the share of its non-zeros whose row it names if it knows every row's count."""
    columns_named: float | None


@dataclass(frozen=True)
class Pair:
    """Two nodes, by their place in the cluster's list, and how many rows they can rebuild together."""

    nodes: tuple[int, int]
    rows: int


def findings_in(view: View, second_sharing: Indices, law: PadLaw, chance: float, shuffled: bool) -> Findings:
    clues = clues_in(view)
    entropy = view.rows * view.columns * entry_bits(law.density)
    rows_named, columns_named = named_by_rank(view) if shuffled else (None, None)
    return Findings(
        rows=view.rows_held(),
        stored_positions=len(view.stored),
        values_in_clear=view.values_in_clear,
        position_leakage=min(pattern_bits_learnt(view, clues, law) / entropy, 1.0) if entropy else 0.0,
        rows_named=rows_named,
        columns_named=columns_named,
        **guesses_from(view, clues, second_sharing, chance),
    )


def sparse_pairs(placement: Placement, runs: Sequence[Run]) -> tuple[Pair, ...]:
    rows = sub_share_rows(runs, placement.nodes)
    pads, padded = (
        [{part.number for part in placement.held_by(slot, kind)} for slot in range(placement.nodes)]
        for kind in (Kind.PAD, Kind.PADDED)
    )
    pairs = (
        Pair((a, b), sum(rows[number] for number in pads[a] & padded[b] | pads[b] & padded[a]))
        for a, b in combinations(range(placement.nodes), 2)
    )
    return tuple(pair for pair in pairs if pair.rows)


def classical_pairs(placement: Placement, rows: int) -> tuple[Pair, ...]:
    if placement.quorum > 2 or rows == 0:
        return ()
    return tuple(Pair(pair, rows) for pair in combinations(range(placement.nodes), 2))
