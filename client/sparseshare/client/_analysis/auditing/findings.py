"""All that is measured on one view."""

from dataclasses import dataclass

import numpy as np

from sparseshare.client._analysis.auditing.clues import clues_in
from sparseshare.client._analysis.auditing.guesses import Guess, guesses_from, named_by_rank
from sparseshare.client._analysis.auditing.leakage import pattern_bits_learnt
from sparseshare.client._analysis.auditing.structure import structure_in
from sparseshare.core.schemes.exposure import Indices, View


@dataclass(frozen=True)
class Findings:
    """What a node, or the holder of one whole share, learns from one sharing."""

    rows: int
    stored_positions: int
    values_in_clear: int
    position_leakage: float
    """The fraction of the pattern's entropy that it learns. A lower bound: cleverer nodes learn more."""
    counts: Guess
    mirror: Guess
    neighbours: Guess
    diagonals: Guess
    spectral: Guess
    cycles: Guess
    refitted: Guess
    two_sharings: Guess
    rows_named: float | None
    """Under `shuffle`, the fraction of its non-zeros whose row it names if it knows every row's count."""
    columns_named: float | None


def findings_in(
    view: View,
    second_sharing: Indices,
    *,
    pattern_bits: float,
    chance: float,
    shuffled: bool,
    rng: np.random.Generator,
) -> Findings:
    clues, structure = clues_in(view), structure_in(view, rng)
    learnt = pattern_bits_learnt(view, clues, structure)
    rows_named, columns_named = named_by_rank(view) if shuffled else (None, None)
    return Findings(
        rows=sum(map(len, view.held)),
        stored_positions=len(view.stored),
        values_in_clear=view.values_in_clear,
        position_leakage=min(learnt / pattern_bits, 1.0) if pattern_bits else 0.0,
        rows_named=rows_named,
        columns_named=columns_named,
        **guesses_from(view, clues, structure, second_sharing, chance),
    )
