"""A node's guesses at which stored positions are real, marked against the matrix."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

from sparseshare.client._analysis.auditing.clues import MIRROR_STORED, Clues
from sparseshare.client._analysis.auditing.structure import Structure
from sparseshare.core.schemes.exposure import Indices, Mask, View, contains

METHODS = {
    "counts": "ranks positions by row and column counts",
    "mirror": "compares (i,j) with (j,i)",
    "neighbours": "ranks positions by stored neighbours",
    "diagonals": "ranks positions by diagonal counts",
    "spectral": "ranks positions by a low-rank fit",
    "refitted": "ranks positions by a reweighted fit",
    "cycles": "ranks positions by their 4-cycles",
    "two_sharings": "intersects two sharings",
}

# A gain counts if it is this large, and this unlikely by luck: an audit tries many guesses on many nodes.
_LEAST_GAIN = 1.05
_LUCK = 1e-5


@dataclass(frozen=True)
class Guess:
    made: int
    """How many positions it picks."""
    right: float | None
    """The fraction of them that are real. None if it picks none."""
    beats_chance: bool
    """Whether that is above the nominal chance by more than luck explains."""


def marked(made: int, hits: float, chance: float) -> Guess:
    if made == 0:
        return Guess(0, None, False)
    beats = hits > _LEAST_GAIN * chance * made and bdtrc(int(hits) - 1, made, chance) < _LUCK
    return Guess(made, hits / made, bool(beats))


def guesses_from(
    view: View, clues: Clues, structure: Structure, second_sharing: Indices, chance: float
) -> dict[str, Guess]:
    no_guess = marked(0, 0, chance)

    def picked(chosen: Mask) -> Guess:
        return marked(int(np.count_nonzero(chosen)), int(np.count_nonzero(view.real & chosen)), chance)

    def ranked(scores: NDArray[Any], real: Mask = view.real) -> Guess:
        made, hits = _top(scores, real)
        return marked(made, hits, chance)

    return {
        "counts": ranked(clues.counts),
        "mirror": no_guess if clues.mirror is None else picked(clues.mirror == MIRROR_STORED),
        "neighbours": ranked(clues.neighbours),
        "diagonals": ranked(clues.diagonal),
        "spectral": ranked(structure.spectral),
        "cycles": ranked(structure.cycles, view.real[structure.counted]),
        "refitted": no_guess if structure.refitted is None else ranked(structure.refitted),
        "two_sharings": picked(contains(second_sharing, view.stored)),
    }


def _top(scores: NDArray[Any], real: Mask) -> tuple[int, float]:
    """Keep as many as are real, which a node can estimate. Ties count as if broken at random."""
    kept = int(np.count_nonzero(real))
    if kept == 0:
        return 0, 0.0
    cut = np.partition(scores, -kept)[-kept]
    above, tied = real[scores > cut], real[scores == cut]
    return kept, float(above.sum() + (kept - len(above)) * tied.mean())


def named_by_rank(view: View) -> tuple[float, float]:
    """The fraction of non-zeros whose row, and whose column, a node names if it knows every line's count.

    It pairs the k-th fullest line that it stores with the k-th fullest of the matrix. A tie is a miss.
    """
    rows, columns = (_named(lines, view.real) for lines in np.divmod(view.stored, view.columns))
    return rows, columns


def _named(lines: Indices, real: Mask) -> float:
    labels = np.unique(lines, return_inverse=True)[1]
    seen = np.bincount(labels)
    true = np.bincount(labels[real], minlength=len(seen))
    seen_rank, true_rank = _untied_ranks(seen), _untied_ranks(true)
    return float(true[(seen_rank == true_rank) & (seen_rank >= 0)].sum() / max(true.sum(), 1))


def _untied_ranks(counts: NDArray[np.intp]) -> NDArray[np.intp]:
    """Each count's place in ascending order, or -1 where it occurs more than once."""
    _, labels, repeats = np.unique(counts, return_inverse=True, return_counts=True)
    return np.where(repeats == 1, np.cumsum(repeats), -1).take(labels)
