"""The guesses that look at the whole pattern, the similar matrix, `view`, and the advice on pieces."""

import numpy as np
import pytest
from scipy import sparse

from harness import random_matrix
from sparseshare.client import InvalidInputError, Policy, audit, read_matrix
from sparseshare.client._analysis.auditing import structure
from sparseshare.client._analysis.auditing.guesses import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::sparseshare.client.SparseShareWarning")

SPREAD = Policy(scheme="spread")
CLIQUES = sparse.block_diag([np.ones((24, 24))] * 12, format="csr")
INDEPENDENT = random_matrix((400, 300), 0.05)


def best_gain(report):
    guesses = (getattr(report.node, method) for method in METHODS if method != "two_sharings")
    return max(guess.right for guess in guesses if guess.made > 1000) - report.model.chance_real


def topics(rows=8000, columns=80):
    """Columns that differ in how common they are, and in which others they occur with."""
    rng = np.random.default_rng(0)
    chances = rng.dirichlet(np.full(6, 0.3), columns).T * np.linspace(0.1, 0.9, columns)
    return sparse.csr_array(rng.random((rows, columns)) < chances[rng.integers(6, size=rows)])


@pytest.mark.parametrize("shape", [(12, 30), (30, 12)])
def test_cycles_are_counted_as_by_dense_products(shape):
    cells = (np.random.default_rng(0).random(shape) < 0.4).astype(np.float32)
    expected = cells @ cells.T @ cells - cells.sum(axis=0) - cells.sum(axis=1, keepdims=True) + 1
    counted = structure._cycles(sparse.csr_array(cells), np.random.default_rng(0))
    assert np.array_equal(counted, expected[cells > 0])


def test_where_cycles_cost_too_much_some_lines_stand_for_all(monkeypatch):
    whole = audit(CLIQUES, Policy(decoys=1), seed=0).node.cycles
    monkeypatch.setattr(structure, "_CYCLE_BUDGET", 200_000)
    part = audit(CLIQUES, Policy(decoys=1), seed=0).node.cycles
    assert 0 < part.made < whole.made / 2
    assert part.right == pytest.approx(whole.right, abs=0.02)


def test_no_guess_beats_chance_on_independent_entries():
    report = audit(INDEPENDENT, SPREAD, seed=0)
    assert abs(best_gain(report)) < 0.02
    assert (report.advised, report.node.position_leakage, report.pairs) == (None, 0, ())
    assert not report.similar_matrix.beats_chance
    assert "measured, and not proved" in str(report).replace("\n    ", " ")


@pytest.mark.parametrize("policy", [Policy(shuffle=True), SPREAD], ids=["sparse", "spread"])
@pytest.mark.long
def test_communities_show_through_and_the_advised_pieces_hide_them(policy):
    report = audit(CLIQUES, policy, seed=0)
    assert all(getattr(report.node, method).beats_chance for method in ("spectral", "refitted", "cycles"))
    assert not report.node.counts.beats_chance
    assert report.node.position_leakage > 0.01
    assert f"scheme='spread', decoys=1, pieces={report.advised.pieces}" in report.advice[0]
    assert report.advised.pieces > 4
    again = audit(CLIQUES, report.advised, seed=1)
    assert (again.advised, best_gain(again) < 0.03) == (None, True)


def test_no_pieces_are_advised_where_spread_cannot_be_used():
    assert audit(CLIQUES, Policy(), nodes=2, seed=0).advised is None
    assert audit(CLIQUES * 1j, Policy(), seed=0).advised is None


@pytest.mark.long
def test_a_similar_matrix_names_shuffled_columns_but_no_pieces():
    plain, shuffled, spread = (
        audit(topics(), policy, seed=0).similar_matrix
        for policy in (Policy(decoys=1), Policy(decoys=1, shuffle=True), SPREAD)
    )
    assert (plain.tried, plain.right) == (80, 1)
    assert (shuffled.right > 0.7, shuffled.beats_chance, shuffled.blind) == (True, True, 1 / 80)
    assert (spread.was_told_half, spread.beats_chance) == (True, False)


@pytest.mark.long
def test_too_few_pieces_let_a_node_name_them():
    groups = sparse.kron(np.eye(20), np.ones((60, 24)))
    report = audit(groups, Policy(scheme="spread", pieces=2, decoys=0), seed=0)
    assert report.similar_matrix.beats_chance
    assert not audit(groups, report.advised, seed=1).similar_matrix.beats_chance


def test_view_gives_the_positions_of_the_worst_node():
    report = audit(INDEPENDENT, Policy(stragglers=0), seed=0)
    stored, real = report.view()
    assert (stored.shape, real.shape, stored.dtype, real.dtype) == (INDEPENDENT.shape,) * 2 + (bool,) * 2
    assert stored.nnz == report.node.stored_positions
    assert (real != stored.multiply(INDEPENDENT != 0)).nnz == 0
    assert np.count_nonzero(stored.sum(axis=1)) == report.node.rows == 200


def test_under_spread_view_gives_a_regular_square(tmp_path):
    report = audit(INDEPENDENT, SPREAD, seed=0)
    stored, real = report.view()
    assert stored.shape == real.shape == (4 * 448, 4 * 448)
    assert {*stored.sum(axis=0), *stored.sum(axis=1)} == {7}
    assert (real.nnz, (real > stored).nnz) == (INDEPENDENT.nnz, 0)
    report.plot(tmp_path / "square.png")
    assert [image.shape for image in report.images((10, 30))] == [(43, 154)] * 2


def test_view_of_noise_is_refused_and_that_of_nothing_is_empty():
    with pytest.raises(InvalidInputError, match="uniform noise"):
        audit(INDEPENDENT, Policy(scheme="packed")).view()
    assert [each.nnz for each in audit(sparse.csr_array((4, 5)), SPREAD).view()] == [0, 0]


@pytest.mark.parametrize(
    "cells",
    [np.ones((1, 1)), np.ones((1, 50)), np.eye(3), np.ones((9, 9))],
    ids=lambda cells: str(cells.shape),
)
def test_the_smallest_matrices_are_audited(cells):
    report = audit(cells, SPREAD, seed=0)
    assert report.view()[1].nnz == report.nonzeros
    assert "Verdict" in str(report)


@pytest.mark.parametrize(
    ("file", "pieces"),
    [("netscience.mtx", None), ("10x_v3", None), pytest.param("bcsstk13.mtx", 64, marks=pytest.mark.long)],
)
def test_real_matrices(samples, file, pieces):
    report = audit(read_matrix(samples / "real" / file), SPREAD, seed=0)
    assert (report.advised and report.advised.pieces) == pieces
    assert (best_gain(report) < 0.05) == (pieces is None)
