"""The convex program, the laws that the optimum is compared with, Theorem 2, Figure 1 and Table I."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest

from sparseshare.core import (
    GeneralLaw,
    break_even_sparsity,
    classical_cost,
    masked,
    one_sided,
    optimize,
    optimize_general,
    sparse_cost,
)
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.policy import Policy
from sparseshare.core.schemes.sparse.laws import law_for
from sparseshare.core.theory.placement import Placement

ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="module")
def paper():
    return runpy.run_path(str(ROOT / "examples" / "paper.py"))


def total(law):
    return law.pad_leakage + law.padded_leakage


def uniform_values(q, sparsity):
    return np.array([sparsity] + [(1 - sparsity) / (q - 1)] * (q - 1))


def written_out(law, distribution):
    """A three-parameter law as all its q^2 probabilities."""
    q = law.field_size
    pad = np.full((q, q), (1 - law.p2 - law.p3) / (q - 2))
    pad[:, 0] = law.p2
    pad[np.arange(q), -np.arange(q)] = law.p3
    pad[0] = uniform_values(q, law.p1)
    return GeneralLaw(np.array(distribution), pad)


def test_table_1(paper):
    rows = paper["table_rows"]()
    assert [row[4] for row in rows] == [0.9396, 0.9625, 0.9625, 0.9692, 0.9778]
    assert [round(row[6], 5) for row in rows] == [0.01306, 0.04910, 0.02055, 0.01580, 0.02500]
    assert paper["table_text"]() in (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")


def test_figure_1_has_the_optimum_below_the_earlier_scheme(paper):
    optimal, optimal_apart, earlier_best, earlier_equal = map(np.array, paper["figure_curves"]().values())
    assert (optimal < optimal_apart).all()
    assert (optimal_apart < earlier_best).all()
    feasible = ~np.isnan(earlier_equal)
    assert feasible.sum() > 50
    assert (earlier_best[feasible] < earlier_equal[feasible]).all()


def test_the_optimum_is_below_the_earlier_scheme_beyond_the_figure(paper):
    for mean in np.linspace(0.03, 0.974, 12):
        assert total(optimize(256, 0.95, mean, mean)) <= paper["best_one_sided"](mean)


def test_figure_1_is_drawn(paper, tmp_path):
    paper["draw_figure"](tmp_path / "figure.png")
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("q", [2, 3, 7, 16])
@pytest.mark.parametrize("targets", [(0.9, 0.9), (0.88, 0.91), (0.96, 0.96)])
def test_no_law_beats_theorem_1_on_uniform_values(q, targets):
    law = optimize_general(uniform_values(q, 0.95), *targets)
    assert total(law) == pytest.approx(total(optimize(q, 0.95, *targets)), rel=1e-8)
    assert (law.pad_sparsity, law.padded_sparsity) == pytest.approx(targets, abs=1e-8)


@pytest.mark.parametrize("distribution", [[0.9, 0.08, 0.01, 0.007, 0.003], [0.9, 0.1, 0, 0, 0]])
def test_a_general_law_beats_theorem_1_on_skewed_values(distribution):
    law = optimize_general(distribution, 0.8, 0.8)
    assert law.pad.sum(axis=1) == pytest.approx(1)
    assert total(law) < 0.99 * total(written_out(optimize(5, 0.9, 0.8, 0.8), distribution))


def test_one_sided_law():
    law = one_sided(7, 0.9, 0.8, 0.83)
    assert (law.pad_sparsity, law.padded_sparsity) == pytest.approx((0.8, 0.83))
    assert law.p2 == pytest.approx((1 - law.p3) / 6)
    slow = written_out(law, uniform_values(7, 0.9))
    assert (law.pad_leakage, law.padded_leakage) == pytest.approx((slow.pad_leakage, slow.padded_leakage))


def test_one_sided_padded_share_leaks_nothing_where_p1_is_p3():
    law = one_sided(256, 0.95, 0.7 * 0.95 + 0.3 / 255 * 0.05, 0.7)
    assert (law.p1, law.p3, law.padded_leakage) == pytest.approx((0.7, 0.7, 0), abs=1e-12)


@pytest.mark.parametrize(("dtype", "ratio"), [("u1", 1.17), ("u2", 1.013), ("u4", 1.00005), ("u8", 1)])
def test_masked_law_is_the_one_that_put_uses(dtype, ratio):
    used = law_for(Policy(sparsity=0.9), np.dtype(dtype), 0.05, Placement(4, 1), 100)
    law = masked(used.field_size, 0.95, 0.9)
    assert law.p2 == law.p3 == used.p2
    assert law.p1 == pytest.approx(used.p1)
    excess = total(law) / total(optimize(law.field_size, 0.95, 0.9, 0.9)) - 1
    assert excess == pytest.approx(ratio - 1, rel=0.05, abs=1e-9)


def test_costs_meet_at_the_corrected_break_even_sparsity():
    q, entries, n, lost = 2**32, 10**20, 60, 2
    mean = break_even_sparsity(q, entries, n, lost)
    index_bits = math.ceil(math.log2(entries / n))
    assert mean == pytest.approx(1 - n / ((2 * lost + 2) * (n - lost - 1)) * 32 / (32 + index_bits))
    assert classical_cost(q, entries, n, lost) == entries * 32 / 57
    assert sparse_cost(q, mean, entries, n, lost) == pytest.approx(classical_cost(q, entries, n, lost))


@pytest.mark.parametrize(
    ("function", "arguments", "cause"),
    [
        (masked, (2**32, 0.95, 0.9625), "infeasible"),
        (masked, (256, 0.95, 2), "share_sparsity"),
        (one_sided, (256, 0.95, 0.9, 0.8), "padded_sparsity - pad_sparsity"),
        (one_sided, (1, 0.95, 0.9, 0.9), "field_size"),
        (optimize_general, ([0.5, 0.4], 0.5, 0.5), "sum to 1"),
        (optimize_general, ([math.nan, 1], 0.5, 0.5), "sum to 1"),
        (optimize_general, ([1 / 65] * 65, 0.5, 0.5), "2 to 64"),
        (optimize_general, ("many", 0.5, 0.5), "sequence"),
        (optimize_general, ([0.9, 0.05, 0.05], 0.99, 0.99), "infeasible"),
        (sparse_cost, (256, 0.9, 0, 4, 1), "entries"),
        (break_even_sparsity, (256, 100, 4, 2), "stragglers"),
    ],
)
def test_bad_input_is_refused(function, arguments, cause):
    with pytest.raises(InvalidInputError, match=cause):
        function(*arguments)
