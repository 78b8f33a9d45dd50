"""The measured leakage of positions: how many fewer bits describe the pattern, given a node's view.

Both lengths are those of real codes. One that learns from the clues pays for what it learns, so a small
sample cannot inflate the result, as it would a mutual information computed from frequencies.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaln, xlog1py, xlogy

from sparseshare.client._analysis.auditing.clues import Clues
from sparseshare.core.schemes.sparse.views import Mask, View
from sparseshare.core.theory.laws import PadLaw
from sparseshare.core.theory.placement import Kind

_LEVELS = (4, 32)
_QUANTILE_SAMPLE = 1 << 16


def pattern_bits_learnt(view: View, clues: Clues, law: PadLaw) -> float:
    """The node starts from the overall density, which is public."""
    before = absent = by_law = 0.0
    for kind, side, dropped, stored_density in (
        (Kind.PAD, view.in_pad, law.p2, law.pad_density),
        (Kind.PADDED, ~view.in_pad, law.p3, law.padded_density),
    ):
        cells, nonzeros = view.rows_held([kind]) * view.columns, view.nonzeros[kind]
        stored, real = int(np.count_nonzero(side)), int(np.count_nonzero(view.real & side))
        missed = law.density * dropped
        before += _bits(nonzeros, cells, law.density, 1)
        absent += _bits(nonzeros - real, cells - stored, missed, missed + law.p1 * law.sparsity)
        by_law += _bits(real, stored, law.density * (1 - dropped), stored_density)
    return max(before - absent - min(by_law, _bits_with_clues(view, clues)), 0.0)


def _bits(ones: int, total: int, part: float, whole: float) -> float:
    """The length of `total` flags, coded as if each were set with chance part/whole."""
    chance = min(part / whole, 1.0) if whole else 0.0
    return -float(xlogy(float(ones), chance) + xlog1py(float(total - ones), -chance)) / math.log(2)


def _bits_with_clues(view: View, clues: Clues) -> float:
    """Split the stored positions by each clue in turn, wherever that shortens the code."""
    groups = np.zeros(len(view.stored), np.int32)
    bits = _adaptive_bits(groups, view.real)
    scores = [
        clue for clue in (clues.mirror, clues.counts, clues.diagonal, clues.neighbours) if clue is not None
    ]
    for score in scores if len(groups) else ():
        for finer in [groups * levels + _graded(score, levels) for levels in _LEVELS]:
            if (shorter := _adaptive_bits(finer, view.real)) < bits:
                bits, groups = shorter, finer
    # The code must also say that it learns, and which split it chose for each clue.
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
