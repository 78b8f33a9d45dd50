"""Redraw Figure 1 and recompute Table I of "Efficient Private Storage of Sparse Machine Learning Data".

Usage: python examples/paper.py [FIGURE]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize_scalar

from sparseshare.core import PadLaw, break_even_sparsity, masked, one_sided, optimize, optimize_general

FIGURE = Path(__file__).parents[1] / "docs" / "images" / "figure-1.png"
FIELD_SIZE, SPARSITY = 256, 0.95
MEAN_SPARSITIES = np.linspace(0.8, 0.97, 69)
GAP = 0.01

ENTRIES = 10**20
# log2 q, s, stragglers, nodes, and the relative leakage that the paper prints.
PRINTED_TABLE = [
    (32, 0.95, 2, 60, 0.0135),
    (32, 0.95, 4, 60, 0.0502),
    (32, 0.99, 4, 60, 0.0206),
    (32, 0.99, 5, 100, 0.0206),
    (20, 0.99, 5, 100, 0.0176),
]


def total_leakage(law: PadLaw) -> float:
    return law.pad_leakage + law.padded_leakage


def leakage_at(law_of, mean: float, gap: float) -> float:
    return total_leakage(law_of(FIELD_SIZE, SPARSITY, mean - gap / 2, mean + gap / 2))


def best_one_sided(mean: float) -> float:
    """Leakage is convex in the gap, so a bounded search finds the best one."""
    # Lemma 1 with p1 <= 1: above about s, only a gap can make the shares sparser on average.
    narrowest = max(0, (mean - SPARSITY - (1 - SPARSITY) / FIELD_SIZE) / (1 / 2 - 1 / FIELD_SIZE))
    bounds = narrowest, 1 - SPARSITY
    return minimize_scalar(
        lambda gap: leakage_at(one_sided, mean, gap), bounds=bounds, options={"xatol": 1e-8}
    ).fun


def figure_curves() -> dict[str, list[float]]:
    """Total leakage at each of MEAN_SPARSITIES, with NaN where a law cannot be that sparse."""
    return {
        "optimal, equal sparsities": [leakage_at(optimize, mean, 0) for mean in MEAN_SPARSITIES],
        f"optimal, {GAP} apart": [leakage_at(optimize, mean, GAP) for mean in MEAN_SPARSITIES],
        "one-sided, best distance apart": [best_one_sided(mean) for mean in MEAN_SPARSITIES],
        "one-sided, equal sparsities (masked)": [
            total_leakage(masked(FIELD_SIZE, SPARSITY, mean)) if mean < SPARSITY + 1e-9 else np.nan
            for mean in MEAN_SPARSITIES
        ],
    }


def draw_figure(path: Path) -> None:
    figure = Figure((6.4, 4.4), dpi=110, layout="constrained")
    axes = figure.subplots()
    for label, leakages in figure_curves().items():
        axes.plot(MEAN_SPARSITIES, leakages, "-" if label.startswith("optimal") else "--", label=label)
    axes.set(
        title=f"q = {FIELD_SIZE}, s = {SPARSITY}",
        xlabel="Mean sparsity of the shares",
        ylabel="Total leakage per entry, in q-ary symbols",
    )
    axes.grid(alpha=0.3)
    axes.legend()
    caveat = (
        "The one-sided law follows a footnote of the paper, and is not checked against the ISIT 2022 text."
    )
    figure.supxlabel(caveat, fontsize="x-small")
    figure.savefig(path)


def table_rows() -> list[tuple[int, float, int, int, float, float, float]]:
    """Each printed row with its break-even sparsity, to the paper's four places, and the leakage there."""
    rows = []
    for bits, sparsity, stragglers, nodes, printed in PRINTED_TABLE:
        mean = round(break_even_sparsity(2**bits, ENTRIES, nodes, stragglers), 4)
        law = optimize(2**bits, sparsity, mean, mean)
        leakage = law.node_leakage(nodes, stragglers) / law.entropy
        rows.append((bits, sparsity, stragglers, nodes, mean, printed, leakage))
    return rows


def table_text() -> str:
    lines = ["| log2 q | s | ξ | n | s_avg | Printed leakage | Recomputed |", "|---" * 7 + "|"]
    for bits, sparsity, stragglers, nodes, mean, printed, leakage in table_rows():
        setting = f"{bits} | {sparsity} | {stragglers} | {nodes}"
        lines.append(f"| {setting} | {mean:.4f} | {printed:.4f} | {leakage:.5f} |")
    return "\n".join(lines)


def main() -> None:
    path = Path(sys.argv[1]) if len(sys.argv) > 1 else FIGURE
    draw_figure(path)
    print(f"Figure 1 is in {path}\n\nTable I\n{table_text()}")
    print(f"\nTotal leakage at s = {SPARSITY} and share sparsity 0.9")
    for q in (3, 7, 16):
        general = optimize_general([SPARSITY] + [(1 - SPARSITY) / (q - 1)] * (q - 1), 0.9, 0.9)
        print(
            f"q = {q:2}: {total_leakage(optimize(q, SPARSITY, 0.9, 0.9)):.10f} by Theorem 1, "
            f"{general.pad_leakage + general.padded_leakage:.10f} over all laws"
        )


if __name__ == "__main__":
    main()
