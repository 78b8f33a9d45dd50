"""What one node learns under the paper's scheme: Theorem 2, for the rows that it really holds."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from sparseshare.core.privacy import PrivacyReport
from sparseshare.core.schemes.exposure import Outcome, Pair, Remarks
from sparseshare.core.theory.laws import PadLaw, entry_bits
from sparseshare.core.theory.placement import Kind, Placement, Run, sub_share_rows
from sparseshare.core.util.display import percent

if TYPE_CHECKING:
    from sparseshare.core.policy import Policy

COLLUSION = "Two nodes that pool what they hold can rebuild rows, values and all"


def value_entropy(density: float, dtype: np.dtype[Any]) -> float:
    """H(A) in bits per entry. The dtype sets it: words added for products carry nothing new."""
    return entry_bits(density, 2 if dtype.kind == "b" else 2 ** (8 * dtype.itemsize))


def leaked_bits(law: PadLaw, rows_held: Sequence[tuple[int, int]]) -> float:
    """The worst node's leakage per column: Theorem 2, for the rows that each node really holds."""
    symbols = max(pad * law.pad_leakage + padded * law.padded_leakage for pad, padded in rows_held)
    return symbols * math.log2(law.field_size)


def sparse_report(
    law: PadLaw, placement: Placement, runs: Sequence[Run], columns: int, dtype: np.dtype[Any], shuffled: bool
) -> PrivacyReport:
    held, rows = placement.rows_held(runs), sum(run.rows for run in runs)
    bits = leaked_bits(law, held)
    # A masked word equals the value once in q times, but nothing tells the node when.
    clear = 0 if law.is_masked else max(pad * law.p3 + padded * law.p2 for pad, padded in held)
    shares = [(law.pad_density, 1 - law.p2), (law.padded_density, 1 - law.p3)]
    pattern = [
        entry_bits(stored) - law.sparsity * entry_bits(law.decoy_rate) - law.density * entry_bits(kept)
        for stored, kept in shares
    ]
    pattern_bits = max(pad * pattern[0] + padded * pattern[1] for pad, padded in held) if bits else 0
    assumptions = ["No two nodes pool what they hold: two may hold both shares of a row."]
    if law.is_one_time_pad:
        assumptions.append("The pad is a full one-time pad, so the figures hold for any data.")
    else:
        assumptions += [
            "Entries are independent, and non-zeros uniform. Real data has structure that lets a node guess "
            "better, and less entropy to lose: `sparseshare audit` measures yours.",
            "A position that a node does not store is a zero"
            + (", bar the rare one." if law.is_masked else ", or a value that the other share shows.")
            + (" Shuffling hides which row and column it is in, not their counts." if shuffled else ""),
            "The matrix is shared once. A node that sees two sharings of it can intersect their positions.",
        ]
    assumptions.append("Nodes also see the name, shape, dtype and policy, and the exact count of non-zeros.")
    return PrivacyReport(
        values_in_clear=clear * columns * law.density,
        chance_real=max((law.density * kept / stored for stored, kept in shares if stored), default=None),
        leakage_bits=bits * columns,
        relative_leakage=_ratio(bits, rows * value_entropy(law.density, dtype)),
        position_leakage=_ratio(pattern_bits, rows * entry_bits(law.density)),
        colluders=1,
        assumptions=tuple(assumptions),
    )


def _ratio(part: float, whole: float) -> float:
    return min(max(part / whole, 0.0), 1.0) if whole else 0.0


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


def sparse_remarks(outcome: Outcome, policy: Policy, law: PadLaw, dtype: np.dtype[Any]) -> Remarks:
    return Remarks(list(_verdict(outcome, policy, law, dtype)), list(_advice(outcome, policy)))


def _verdict(outcome: Outcome, policy: Policy, law: PadLaw, dtype: np.dtype[Any]) -> Iterator[str]:
    yield (
        f"A node stores nothing at {percent(law.p1)} of the zeros in its rows, and can take those for zeros"
        + (", though in shuffled order." if policy.shuffle else ".")
    )
    if policy.pad == "optimal" and not outcome.values_in_clear:
        yield "No value was in the clear this time, but the optimal pad does not rule it out."
    if dtype.kind == "b":
        yield "The positions of a bool matrix are all there is to know about it."
    elif policy.pad == "masked":
        yield "Every value is masked, though that is no help if the non-zeros are all alike."
    if policy.shuffle:
        yield (
            "Shuffling hides which row and column an entry is in. It does not hide how many entries each "
            "has, or which rows and columns resemble each other, and a node that knows such things can undo "
            "part of it."
        )
        yield (
            "Counts can also match rows with columns in a symmetric matrix, and one sharing with another. "
            "The guesses here do not try that."
        )
    yield COLLUSION + (", and any two can undo the shuffle." if policy.shuffle else ".")


def _advice(outcome: Outcome, policy: Policy) -> Iterator[str]:
    if policy.pad == "optimal":
        yield "Use pad='masked', which shows no value."
    if outcome.wins and not policy.shuffle:
        yield "Use shuffle=True, which hides which row and column an entry is in, but not their counts."
    if "counts" in outcome.wins:
        yield "Use more decoys, which blur row and column counts, and audit again."
    elif outcome.chance > 0.5:
        yield "Use more decoys."
    yield "Store the matrix once: an overwrite, or a copy under another name, is a second sharing."
    yield (
        "If positions must stay secret, use "
        + ("sparsity=0, a full one-time pad, or " if policy.compute else "")
        + "scheme='packed', which leaks only the size and can resist colluders, but cannot compute."
    )
