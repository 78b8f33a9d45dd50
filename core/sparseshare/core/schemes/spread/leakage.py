"""What nodes learn under this scheme. The secrecy of values is proved, and that of the pattern measured."""

from collections.abc import Sequence

from sparseshare.core.privacy import PrivacyReport
from sparseshare.core.schemes.spread.square import Square
from sparseshare.core.theory.placement import Placement


def spread_report(placement: Placement, squares: Sequence[Square], nonzeros: int) -> PrivacyReport:
    positions, colluders = sum(square.positions for square in squares), placement.secrecy
    pooling = "No two nodes" if colluders == 1 else f"At most {colluders} nodes"
    return PrivacyReport(
        values_in_clear=0.0,
        chance_real=nonzeros / positions if positions else None,
        leakage_bits=0.0,
        relative_leakage=0.0,
        position_leakage=0.0,
        colluders=colluders,
        is_proved=sum(square.side for square in squares) == nonzeros,
        assumptions=(
            f"{pooling} pool what they hold. That they then learn nothing of values or vectors is proved.",
            "The pattern's leakage is measured, not proved: with independent entries, no guess tried beats "
            "chance. Strong structure, such as a mesh, can show through: `sparseshare audit` measures yours.",
            "Nodes also see the name, shape, dtype and policy, the compressed size, and the side and width "
            "of each segment's square, which tell roughly how many non-zeros there are.",
        ),
    )
