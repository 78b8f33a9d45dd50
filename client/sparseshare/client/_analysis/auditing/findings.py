"""All that is measured on one view."""

from dataclasses import dataclass

from sparseshare.client._analysis.auditing.clues import clues_in
from sparseshare.client._analysis.auditing.guesses import Guess, guesses_from, named_by_rank
from sparseshare.client._analysis.auditing.leakage import pattern_bits_learnt
from sparseshare.core.schemes.sparse.views import Indices, View
from sparseshare.core.theory.laws import PadLaw, entry_bits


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
