"""The measured leakage of positions: how many fewer bits describe the pattern, given a node's view.

Both lengths are those of real codes. One that learns from the clues pays for what it learns, so a small
sample cannot inflate the result, as it would a mutual information computed from frequencies.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaln

from sparseshare.client._analysis.auditing.clues import Clues
from sparseshare.client._analysis.auditing.structure import Structure
from sparseshare.core.schemes.exposure import Mask, View

_LEVELS = (4, 32)
_QUANTILE_SAMPLE = 1 << 16


def pattern_bits_learnt(view: View, clues: Clues, structure: Structure) -> float:
    every = (
        clues.mirror,
        clues.counts,
        clues.diagonal,
        clues.neighbours,
        structure.refitted,
        structure.spectral,
    )
    saved = view.blind_bits - _bits_with(view, [scores for scores in every if scores is not None])
    return max(view.bits_shown + max(saved, 0.0), 0.0)


def _bits_with(view: View, scores: list[NDArray[Any]]) -> float:
    """Split the stored positions by each score in turn, wherever that shortens the code."""
    groups = np.zeros(len(view.stored), np.int32)
    bits = _adaptive_bits(groups, view.real)
    for score in scores if len(groups) else ():
        for finer in [groups * levels + _graded(score, levels) for levels in _LEVELS]:
            if (shorter := _adaptive_bits(finer, view.real)) < bits:
                bits, groups = shorter, finer
    # The code must also say that it learns, and which split it chose for each score.
    return bits + 1 + len(scores) * math.log2(len(_LEVELS) + 1)


def _graded(score: NDArray[Any], levels: int) -> NDArray[np.int32]:
    """Grades below `levels`: a small integer as it is, and any other score by its quantile."""
    if score.dtype.kind == "i":
        return np.asarray(np.minimum(score, levels - 1), np.int32)
    sample = score[:: 1 + len(score) // _QUANTILE_SAMPLE]
    edges = np.quantile(sample, np.arange(1, levels) / levels, method="lower")
    return np.asarray(np.searchsorted(edges, score, "right"), np.int32)


def _adaptive_bits(groups: NDArray[np.int32], real: Mask) -> float:
    """The Krichevsky-Trofimov length of the flags, with one estimator to a group."""
    totals = np.bincount(groups)
    ones = np.bincount(groups[real], minlength=len(totals))
    return float((betaln(0.5, 0.5) - betaln(ones + 0.5, totals - ones + 0.5)).sum()) / math.log(2)
