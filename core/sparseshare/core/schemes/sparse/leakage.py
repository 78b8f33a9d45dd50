"""What one node learns under the paper's scheme: Theorem 2, for the rows that it really holds."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sparseshare.core.privacy import PrivacyReport
from sparseshare.core.schemes.contents import Form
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


class _Leak(NamedTuple):
    """Of the rows under one law, for each column."""

    bits: float
    entropy: float
    pattern_bits: float
    pattern_entropy: float
    values_in_clear: float
    chance_real: float | None


@lru_cache(maxsize=1 << 13)  # Each append has a law of its own, and reports on all the others again.
def _leak(law: PadLaw, runs: tuple[Run, ...], placement: Placement, dtype: np.dtype[Any]) -> _Leak:
    held, rows = placement.rows_held(runs), sum(run.rows for run in runs)
    bits = leaked_bits(law, held)
    # A masked word equals the value once in q times, but nothing tells the node when.
    clear = 0 if law.is_masked else max(pad * law.p3 + padded * law.p2 for pad, padded in held)
    shares = [(law.pad_density, 1 - law.p2), (law.padded_density, 1 - law.p3)]
    pattern = [
        entry_bits(stored) - law.sparsity * entry_bits(law.decoy_rate) - law.density * entry_bits(kept)
        for stored, kept in shares
    ]
    return _Leak(
        bits=bits,
        entropy=rows * value_entropy(law.density, dtype),
        pattern_bits=max(pad * pattern[0] + padded * pattern[1] for pad, padded in held) if bits else 0,
        pattern_entropy=rows * entry_bits(law.density),
        values_in_clear=clear * law.density,
        chance_real=max((law.density * kept / stored for stored, kept in shares if stored), default=None),
    )


def sparse_report(sharings: Sequence[tuple[PadLaw, tuple[Run, ...]]], form: Form) -> PrivacyReport:
    """Where rows have several laws, the worst node for each is taken to be the same one."""
    leaks = [_leak(law, runs, form.placement, form.dtype) for law, runs in sharings]
    bits = sum(leak.bits for leak in leaks)
    assumptions = ["No two nodes pool what they hold: two may hold both shares of a row."]
    if all(law.is_one_time_pad for law, _ in sharings):
        assumptions.append("The pad is a full one-time pad, so the figures hold for any data.")
    else:
        assumptions += [
            "Entries are independent, and non-zeros uniform. Real data has structure that lets a node guess "
            "better, and less entropy to lose: `sparseshare audit` measures yours.",
            "A position that a node does not store is a zero"
            + (
                ", bar the rare one."
                if all(law.is_masked for law, _ in sharings)
                else ", or a value that the other share shows."
            )
            + (
                " Shuffling hides which row and column it is in, not their counts."
                if form.policy.shuffle
                else ""
            ),
            "The figures are for one sharing. A node that sees two of much the same rows can intersect them.",
        ]
    assumptions.append("Nodes also see the name, shape, dtype and policy, and the exact count of non-zeros.")
    return PrivacyReport(
        values_in_clear=sum(leak.values_in_clear for leak in leaks) * form.columns,
        chance_real=max((leak.chance_real for leak in leaks if leak.chance_real is not None), default=None),
        leakage_bits=bits * form.columns,
        relative_leakage=_ratio(bits, sum(leak.entropy for leak in leaks)),
        position_leakage=_ratio(
            sum(leak.pattern_bits for leak in leaks), sum(leak.pattern_entropy for leak in leaks)
        ),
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
