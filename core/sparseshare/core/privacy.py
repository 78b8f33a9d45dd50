"""What one node learns of a stored matrix, in figures and in words."""

from dataclasses import dataclass

from sparseshare.core.util.display import Readable, percent, wrapped


@dataclass(frozen=True, repr=False)
class PrivacyReport(Readable):
    """The figures are those of the node that sees most."""

    values_in_clear: float
    """How many non-zeros it is expected to see unmasked."""
    chance_real: float | None
    """The chance that a stored position is a non-zero of the matrix. None where none are stored."""
    leakage_bits: float
    relative_leakage: float
    """`leakage_bits` as a fraction of the matrix's entropy."""
    position_leakage: float
    """What it learns of where the non-zeros are, as a fraction of all there is to know about that."""
    colluders: int
    assumptions: tuple[str, ...]
    is_proved: bool = True
    """False where the three figures of leakage are only what no guess has yet beaten."""

    def __str__(self) -> str:
        clear = f"about {self.values_in_clear:,.3g}" if self.values_in_clear else "none"
        if self.values_in_clear >= 100:
            clear = f"about {self.values_in_clear:,.0f}"
        lines = ["What one node learns", f"  Values in the clear: {clear}"]
        if self.chance_real is not None:
            lines.append(f"  Chance that a stored position is real: {percent(self.chance_real)}")
        if self.is_proved:
            lines.append(
                f"  Leakage: {self.leakage_bits:,.0f} bits, {percent(self.relative_leakage)} of the matrix's "
                f"entropy and {percent(self.position_leakage)} of its pattern of non-zeros"
            )
        else:
            lines.append("  Leakage: none of the values. For the pattern, run `sparseshare audit`")
        figures = (wrapped(line, later="    ") for line in lines)
        assumed = (wrapped(sentence, "  - ", "    ") for sentence in self.assumptions)
        return "\n".join([*figures, "Assumptions", *assumed])
