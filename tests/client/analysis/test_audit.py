"""`audit` on independent entries, where theory gives the answer, and on structured and real matrices."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from sparseshare.client._analysis import audit
from sparseshare.client._files import read_matrix
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.policy import Policy

ONE_SHARING = ("counts", "mirror", "neighbours", "diagonals")


def independent(size=1500, density=0.01, dtype="float64", seed=0):
    pattern = sparse.random_array((size, size), density=density, rng=seed, format="csr")
    pattern.data = 1 + 200 * pattern.data
    return pattern.astype(dtype)


def symmetric():
    half = independent(density=0.001)
    return half + half.T


def sample(name):
    if "SPARSESHARE_SAMPLES" not in os.environ:
        pytest.skip("SPARSESHARE_SAMPLES is not set")
    return read_matrix(Path(os.environ["SPARSESHARE_SAMPLES"], "real", name))


def said(report):
    return " ".join(report.verdict + report.advice)


def likeness(images):
    drawn = ~np.isnan(images[1])
    return np.corrcoef(images[0][drawn], images[1][drawn])[0, 1]


def test_independent_entries_give_the_nominal_chance():
    report = audit(independent(), seed=0)
    assert report.model.chance_real == pytest.approx(0.25)
    for view in (report.node, report.whole_share):
        for method in ONE_SHARING:
            assert getattr(view, method).right == pytest.approx(0.25, abs=0.02)
            assert not getattr(view, method).beats_chance
        assert view.two_sharings.right == pytest.approx(0.92, abs=0.01)
    assert "none of the guesses" in said(report)


@pytest.mark.parametrize(
    ("policy", "nodes", "dtype"),
    [
        pytest.param(Policy(), 9, "float32", marks=pytest.mark.long),
        (Policy(shuffle=True, compute=True, decoys=1), 4, "float32"),
        pytest.param(Policy(max_leakage=0.05, stragglers=0), 2, "int16", marks=pytest.mark.long),
        (Policy(pad="optimal"), 4, "uint8"),
        (Policy(pad="optimal", sparsity=(0.985, 0.992)), 6, "uint32"),
    ],
)
@pytest.mark.long
def test_measurements_agree_with_the_model_on_independent_entries(policy, nodes, dtype):
    report = audit(independent(dtype=dtype), policy, nodes, seed=1)
    assert report.node.position_leakage == pytest.approx(report.model.position_leakage, rel=0.03)
    assert report.node.values_in_clear == pytest.approx(report.model.values_in_clear, rel=0.06)
    assert ("in the clear" in said(report)) == (policy.pad == "optimal")
    assert "leaks more" not in said(report)


@pytest.mark.long
def test_a_small_sample_inflates_neither_leakage_nor_verdict():
    reports = [audit(independent(60, 0.05, seed=seed), seed=seed) for seed in range(60)]
    measured = np.mean([report.node.position_leakage for report in reports])
    assert measured == pytest.approx(reports[0].model.position_leakage, abs=0.005)
    assert not any("leaks more" in said(report) for report in reports)


@pytest.mark.parametrize(
    ("name", "counts", "two_sharings", "mirror"),
    [
        pytest.param("nyt_bow.npz", 0.61, 0.90, None, marks=pytest.mark.long),
        ("10x_v3", 0.78, 0.71, None),
        ("netscience.mtx", 0.41, 0.98, 0.98),
        pytest.param("mnist_5k.csv.gz", 0.66, 0.32, None, marks=pytest.mark.long),
    ],
)
@pytest.mark.long
def test_guesses_on_real_data(name, counts, two_sharings, mirror):
    report = audit(sample(name), seed=0)
    share = report.whole_share
    found = share.counts.right, share.two_sharings.right, share.mirror.right
    assert found == pytest.approx((counts, two_sharings, mirror), abs=0.05)
    assert share.position_leakage > report.model.position_leakage + 0.05
    assert "leaks more" in said(report)


@pytest.mark.long
def test_digits_show_only_without_shuffle():
    digits = sample("mnist_5k.csv.gz")[::10]
    assert likeness(audit(digits, Policy(decoys=1), seed=0).images((28, 28))) > 0.55
    assert abs(likeness(audit(digits, Policy(decoys=1, shuffle=True), seed=0).images((28, 28)))) < 0.1


@pytest.mark.long
def test_shuffle_hides_symmetry_and_repeats_but_says_what_it_leaves():
    plain, shuffled = (audit(symmetric(), Policy(shuffle=shuffle), seed=0) for shuffle in (False, True))
    assert plain.node.mirror.right > 0.95
    assert "Use shuffle=True" in said(plain)
    assert not shuffled.node.mirror.beats_chance
    assert not shuffled.node.two_sharings.beats_chance
    assert "does not hide how many entries" in said(shuffled)


def test_shuffle_leaves_counts():
    matrix = np.random.default_rng(0).random((3000, 100)) < 0.9 / np.arange(1, 101) ** 1.5
    plain, shuffled = (audit(matrix, Policy(shuffle=shuffle), seed=0) for shuffle in (False, True))
    assert shuffled.node.counts.right == pytest.approx(plain.node.counts.right, abs=0.03)
    assert shuffled.node.counts.beats_chance
    assert shuffled.node.columns_named > 0.6
    assert "leaks more" in said(shuffled)


def test_a_band_is_caught_though_its_counts_are_even():
    band = sparse.eye_array(2000, 2100, k=7) + sparse.eye_array(2000, 2100, k=50)
    report = audit(band, seed=0)
    assert not report.node.counts.beats_chance
    assert report.node.diagonals.right > 0.99
    assert report.node.position_leakage > 0.98


def test_the_worst_node_holds_the_crowded_rows():
    matrix = np.zeros((800, 300))
    matrix[300:400] = np.random.default_rng(0).random((100, 300)) < 0.2
    report = audit(matrix, Policy(stragglers=0), 8, seed=0)
    assert (report.worst_node, report.node.rows) == (3, 200)
    assert report.node.position_leakage > 2 * report.model.position_leakage
    held = ~np.isnan(report.images()[1][:, 0])
    assert np.flatnonzero(held).tolist() == [*range(150, 200), *range(350, 400)]


def test_a_node_that_sees_the_exact_pattern_is_not_called_harmless():
    report = audit(independent(200), Policy(decoys=0), seed=0)
    assert report.node.position_leakage == pytest.approx(1)
    assert "hardly needs to guess" in said(report)


def test_pairs_that_rebuild_rows():
    def pairs(policy, nodes):
        return {pair.nodes: pair.rows for pair in audit(np.eye(12), policy, nodes).pairs}

    assert pairs(Policy(stragglers=0), 6) == {(0, 3): 4, (1, 4): 4, (2, 5): 4}
    assert pairs(Policy(), 4) == {(0, 1): 6, (0, 2): 12, (0, 3): 6, (1, 2): 6, (1, 3): 12, (2, 3): 6}
    assert pairs(Policy(scheme="ramp"), 2) == {(0, 1): 12}
    assert pairs(Policy(scheme="packed", colluders=2), 5) == {}


@pytest.mark.parametrize("policy", [Policy(sparsity=0), Policy(scheme="ramp"), Policy(scheme="packed")])
def test_uniform_shares_leave_nothing_to_measure(policy):
    report = audit(sparse.eye_array(10, 2**32, format="coo"), policy)
    assert (report.node, report.model.leakage_bits) == (None, 0)
    assert "whatever the data" in said(report)
    assert abs(likeness(report.images())) < 0.1


@pytest.mark.parametrize("policy", [Policy(), Policy(shuffle=True, pad="optimal"), Policy(scheme="packed")])
@pytest.mark.parametrize(
    "matrix",
    [
        np.zeros((0, 4)),
        np.zeros((4, 0)),
        np.zeros((5, 5)),
        np.ones((5, 5), bool),
        np.float32(3),
        np.eye(30, dtype="c16").reshape(2, 15, 30),
        sparse.coo_array(([1.0], ([0], [5])), shape=(1, 2**63 - 1)),
        sparse.random_array((10**6, 2**32), density=1e-12, rng=0),
        sparse.random_array((2**32, 3), density=1e-7, rng=0),
    ],
    ids=lambda matrix: "x".join(map(str, matrix.shape)),
)
@pytest.mark.long
def test_extreme_matrices_give_text_json_and_images(matrix, policy):
    report = audit(matrix, policy, seed=0)
    document = json.loads(json.dumps(report.to_dict(), allow_nan=False))
    assert document["shape"] == list(matrix.shape)
    assert "Verdict" in str(report)
    original, seen = report.images()
    assert original.shape == seen.shape
    assert original.any() == bool(report.nonzeros)


def test_only_a_seed_repeats_a_sharing():
    matrix, policy = independent(300), Policy(shuffle=True)
    assert audit(matrix, policy, seed=3).to_dict() == audit(matrix, policy, seed=3).to_dict()
    assert not np.array_equal(audit(matrix).images()[1], audit(matrix).images()[1])


@pytest.mark.parametrize("image_shape", [None, (4, 7)])
def test_plot(image_shape, tmp_path):
    audit(independent(30, 0.1), nodes=8).plot(tmp_path / "audit.png", image_shape)
    assert (tmp_path / "audit.png").read_bytes().startswith(b"\x89PNG")


def test_bad_input_is_refused(tmp_path):
    report = audit(np.eye(9))
    for call, cause in [
        (lambda: audit("file.csv"), "expected"),
        (lambda: audit(np.eye(9), "masked"), "Policy"),
        (lambda: audit(np.eye(9), nodes=None), "nodes"),
        (lambda: audit(np.diag([np.nan] * 9), Policy(compute=True)), "NaN"),
        (lambda: audit(sparse.eye_array(10**5), Policy(decoys=10**4)), "in memory"),
        (lambda: report.images((4, 4)), "pixels"),
        (lambda: report.images(9), "height and width"),
        (lambda: report.plot(tmp_path / "audit.txt"), "picture format"),
        (lambda: report.plot(tmp_path / "absent" / "audit.png"), "cannot write"),
    ]:
        with pytest.raises(InvalidInputError, match=cause):
            call()
