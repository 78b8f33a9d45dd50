"""What one node learns of a stored matrix, in figures and in words."""

import html
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sparseshare.core.theory.laws import PadLaw, entry_bits
from sparseshare.core.theory.placement import Placement, Run


class Readable:
    """A result whose `str` is also how it shows at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


@dataclass(frozen=True, repr=False)
class PrivacyReport(Readable):
    """The figures are those of the node that sees most."""

    values_in_clear: float
    """How many non-zeros it is expected to see unmasked."""
    chance_real: float | None
    """The chance that a stored position is a non-zero of the matrix. None where none are stored."""
    leakage_bits: float
    relative_leakage: float
    """`leakage_bits` as a share of the matrix's entropy."""
    position_leakage: float
    """What it learns of where the non-zeros are, as a share of all there is to know about that."""
    colluders: int
    assumptions: tuple[str, ...]

    def __str__(self) -> str:
        clear = f"about {self.values_in_clear:,.3g}" if self.values_in_clear else "none"
        if self.values_in_clear >= 100:
            clear = f"about {self.values_in_clear:,.0f}"
        lines = ["What one node learns", f"  Values in the clear: {clear}"]
        if self.chance_real is not None:
            lines.append(f"  Chance that a stored position is real: {percent(self.chance_real)}")
        lines.append(
            f"  Leakage: {self.leakage_bits:,.0f} bits, {percent(self.relative_leakage)} of the matrix's "
            f"entropy and {percent(self.position_leakage)} of its pattern of non-zeros"
        )
        lines.append("Assumptions")
        lines += (
            textwrap.fill(sentence, 100, initial_indent="  - ", subsequent_indent="    ")
            for sentence in self.assumptions
        )
        return "\n".join(lines)


def percent(share: float | None) -> str:
    """Three digits, but never 100% for less than all."""
    if share is None:
        return "-"
    return ">99.9%" if 0.9995 <= share < 1 - 1e-12 else f"{100 * share:.3g}%"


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
    bits, chance = leaked_bits(law, held), 1 / law.field_size
    # A masked word equals the value once in q times, but nothing tells the node when.
    masked = law.p2 == law.p3 == chance
    clear = 0 if masked else max(pad * law.p3 + padded * law.p2 for pad, padded in held)
    shares = [(law.pad_density, 1 - law.p2), (law.padded_density, 1 - law.p3)]
    pattern = [
        entry_bits(stored) - law.sparsity * entry_bits(law.decoy_rate) - law.density * entry_bits(kept)
        for stored, kept in shares
    ]
    pattern_bits = max(pad * pattern[0] + padded * pattern[1] for pad, padded in held) if bits else 0
    assumptions = ["No two nodes pool what they hold: two may hold both shares of a row."]
    if law.p1 == chance and masked:
        assumptions.append("The pad is a full one-time pad, so the figures hold for any data.")
    else:
        assumptions += [
            "Entries are independent, and non-zeros uniform. Real data has structure that lets a node guess "
            "better, and less entropy to lose: `sparseshare audit` measures yours.",
            "A position that a node does not store is a zero"
            + (", bar the rare one." if masked else ", or a value that the other share shows.")
            + (" Shuffling hides which row and column it is in, not their counts." if shuffled else ""),
            "The matrix is shared once. A node that sees two sharings of it can intersect their positions.",
        ]
    assumptions.append("Nodes also see the name, shape, dtype, overall density and policy.")
    return PrivacyReport(
        values_in_clear=clear * columns * law.density,
        chance_real=max((law.density * kept / stored for stored, kept in shares if stored), default=None),
        leakage_bits=bits * columns,
        relative_leakage=_ratio(bits, rows * value_entropy(law.density, dtype)),
        position_leakage=_ratio(pattern_bits, rows * entry_bits(law.density)),
        colluders=1,
        assumptions=tuple(assumptions),
    )


def classical_report(colluders: int, compressed: bool) -> PrivacyReport:
    assumptions = (
        "No two nodes pool what they hold."
        if colluders == 1
        else f"At most {colluders} nodes pool what they hold.",
        "Nodes see the name, shape, dtype and policy"
        + (
            ", and the compressed size, which tells roughly how many non-zeros there are."
            if compressed
            else "."
        ),
    )
    return PrivacyReport(0.0, None, 0.0, 0.0, 0.0, colluders, assumptions)


def _ratio(part: float, whole: float) -> float:
    return min(max(part / whole, 0.0), 1.0) if whole else 0.0
