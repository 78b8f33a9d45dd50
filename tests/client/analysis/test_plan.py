"""`plan` against the bytes that the encoder really produces, and its budgets and recommendations."""

import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sparseshare.client._analysis import plan
from sparseshare.client._interop.objects import labels_of, to_source
from sparseshare.client._labels import encode_labels
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.policy import Policy
from sparseshare.core.sharing.encoder import Encoder, Written

DESCRIBED = {"shape": (20_000, 5_000), "density": 0.001, "dtype": "float32"}


def stored_bytes(matrix, policy, nodes):
    """What the fullest node is sent."""
    source = to_source(matrix)
    encoder = Encoder(source.shape, source.dtype, source.density, policy, nodes)
    held = np.zeros(nodes, np.int64)
    for chunk in encoder.encode_all([source], Written(), encode_labels(labels_of(matrix))):
        held[encoder.placement.holders(chunk.sub_share)] += chunk.size
    return held.max()


def errors(result, matrix):
    return [o.node_bytes / stored_bytes(matrix, o.policy, result.nodes) - 1 for o in result.options]


def million(dtype, crowded=False):
    rng = np.random.default_rng(0)
    cells = 4000 * 4000
    positions = rng.choice(cells // 3 if crowded else cells, 10**6, replace=False)
    values = rng.integers(1, 2 ** (8 * np.dtype(dtype).itemsize), 10**6).astype(dtype)
    return sparse.csr_array((values, np.divmod(positions, 4000)), shape=(4000, 4000))


@pytest.mark.parametrize(
    ("dtype", "crowded", "cluster"),
    [
        ("float32", False, {}),
        pytest.param("uint8", True, {"nodes": 7, "stragglers": 1}, marks=pytest.mark.long),
        ("int16", False, {"nodes": 6, "colluders": 2}),
    ],
)
@pytest.mark.long
def test_bytes_are_predicted_from_the_matrix(dtype, crowded, cluster):
    matrix = million(dtype, crowded)
    result = plan(matrix, **cluster)
    assert {"ramp", "packed"} <= {option.policy.scheme for option in result.options}
    assert np.abs(errors(result, matrix)).max() < 0.03


@pytest.mark.long
def test_bytes_are_predicted_from_a_shape():
    matrix = million("uint16")
    result = plan(shape=matrix.shape, density=1 / 16, dtype="uint16", nodes=5)
    assert {option.policy.scheme for option in result.options} == {"sparse", "spread", "ramp", "packed"}
    assert np.abs(errors(result, matrix)).max() < 0.03
    assert "not to compress" in " ".join(result.assumptions)


@pytest.mark.long
def test_labels_and_frames_count_in_a_small_matrix():
    frame = pd.DataFrame(np.ones((300, 2)), index=[f"patient {i:040}" for i in range(300)])
    assert np.abs(errors(plan(frame), frame)).max() < 0.001


def test_packed_is_recommended_for_storage_alone():
    result = plan(**DESCRIBED)
    assert result.recommended.policy == Policy(scheme="packed")
    assert "Packed is the better choice" in str(result)
    assert result.recommended.node_bytes == min(option.node_bytes for option in result.options)


def test_ramp_is_recommended_where_nothing_compresses():
    assert plan(shape=(500, 500), density=1).recommended.policy == Policy(scheme="ramp")


@pytest.mark.parametrize(
    "request_", [{}, {"max_leakage": 0.01}, {"max_bytes": "1TB"}, {"nodes": 6, "colluders": 2}]
)
def test_spread_is_recommended_for_computing(request_):
    result = plan(**DESCRIBED, compute=True, **request_)
    assert result.recommended.policy == Policy(scheme="spread", colluders=request_.get("colluders", 1))
    assert "Spread is the better choice for computing" in str(result)
    assert "measured, and not proved" in str(result)
    assert [option.product_bytes is None for option in result.options] == [
        not option.policy.compute for option in result.options
    ]


def test_a_cluster_on_which_no_scheme_computes_gets_each_rule():
    with pytest.raises(
        InvalidInputError, match=r"resists one curious node.*2 × colluders \+ 1 \+ stragglers"
    ):
        plan(**DESCRIBED, compute=True, colluders=2)


def test_put_says_how_much_smaller_packed_would_be(client, name):
    matrix = sparse.random_array((2000, 500), density=0.05, rng=0, dtype="float32")
    paper, packed, computing = (
        client.put(f"{name} {policy}", matrix, policy)
        for policy in (Policy(), Policy(scheme="packed"), Policy(compute=True))
    )
    said = float(re.search(r"'packed' would be about ([0-9.]+) times smaller", str(paper))[1])
    assert 0.8 < said / (paper.stored_bytes / packed.stored_bytes) < 1.02
    assert "would be" not in str(packed) + str(computing)


def test_on_too_few_nodes_for_spread_computing_takes_the_sparse_scheme():
    result = plan(**DESCRIBED, compute=True, nodes=2)
    assert result.recommended.policy == Policy(compute=True)
    assert [option.obstacles for option in result.options[-2:]] == [("cannot compute",)] * 2


@pytest.mark.parametrize("budget", [0, 0.02, 0.15])
def test_a_leakage_budget_is_spent(budget):
    best = plan(**DESCRIBED, compute=True, nodes=2, max_leakage=budget).recommended
    assert best.privacy.relative_leakage == pytest.approx(budget, rel=1e-6)
    assert best.policy.compute
    assert best.privacy.values_in_clear == 0


def test_a_storage_budget_is_spent():
    matrix = sparse.random_array((2000, 2000), density=0.01, rng=0)
    best = plan(matrix, compute=True, nodes=2, max_bytes="5MB").recommended
    assert 0.99 * 5e6 < best.node_bytes <= 5e6
    assert stored_bytes(matrix, best.policy, 2) == pytest.approx(5e6, rel=0.03)
    assert plan(matrix, compute=True, nodes=2, max_bytes=1e12).recommended.privacy.leakage_bits == 0


@pytest.mark.parametrize("budgets", [{"max_bytes": 10}, {"max_bytes": 10**7, "max_leakage": 0.001}])
def test_nothing_is_recommended_past_a_budget(budgets):
    result = plan(**DESCRIBED, compute=True, nodes=2, **budgets)
    assert result.recommended is None
    assert "No policy fits" in str(result)


@pytest.mark.parametrize("cluster", [{"nodes": 6, "colluders": 3}, {"nodes": 3, "stragglers": 1}])
def test_the_sparse_scheme_is_left_out_where_it_cannot_serve(cluster):
    result = plan(**DESCRIBED, **cluster)
    assert [option.policy.scheme for option in result.options] == ["ramp", "packed"]
    assert result.recommended.privacy.colluders == cluster.get("colluders", 1)
    assert "left out" in str(result)


@pytest.mark.parametrize(
    "matrix",
    [
        {"shape": (10**6, 2**32), "density": 1e-8, "max_leakage": 0.05, "max_bytes": 1e10},
        {"shape": (2**31, 2**31), "density": 0.5},
        {"shape": (0, 5), "density": 0.5, "max_leakage": 0.1, "max_bytes": 1000},
        {"shape": (5, 5), "density": 1e-320, "dtype": bool, "max_leakage": 0},
        {"matrix": np.zeros((4, 0))},
        {"matrix": np.ones((3, 4, 5), "c16")},
    ],
)
@pytest.mark.long
def test_extreme_matrices_give_text_json_and_a_picture(matrix, tmp_path):
    result = plan(**matrix)
    document = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert [Policy(**row["policy"]) for row in document["options"]] == [o.policy for o in result.options]
    assert " packed " in str(result)
    result.plot(tmp_path / "plan.png")
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")


def test_what_put_would_refuse_is_marked():
    *_, ramp, packed = plan(shape=(10**6, 2**32), density=1e-8).options
    assert (ramp.obstacles, packed.obstacles) == (("too large to put",), ())
    assert ramp.node_bytes == pytest.approx(10**6 * 2**32 * 8 / 2, rel=0.001)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "give a matrix"),
        ({"matrix": np.eye(2), "density": 0.5}, "not both"),
        (DESCRIBED | {"shape": (3, -1)}, "shape"),
        (DESCRIBED | {"shape": 7}, "shape"),
        (DESCRIBED | {"density": 2}, "density"),
        (DESCRIBED | {"dtype": "U3"}, "dtype"),
        (DESCRIBED | {"nodes": "4"}, "nodes"),
        (DESCRIBED | {"nodes": 1}, "nodes"),
        (DESCRIBED | {"stragglers": 3}, "stragglers"),
        (DESCRIBED | {"max_leakage": 5}, "max_leakage"),
        (DESCRIBED | {"max_bytes": float("nan")}, "max_bytes"),
        (DESCRIBED | {"compute": True, "colluders": 2}, "one curious node"),
        (DESCRIBED | {"compute": True, "dtype": "complex64"}, "complex64"),
    ],
)
def test_bad_input_is_refused(arguments, cause):
    with pytest.raises(InvalidInputError, match=cause):
        plan(**arguments)


def test_extras_are_imported_only_when_used(tmp_path):
    script = """
import sys
from sparseshare.client._analysis import plan
from sparseshare.core import optimize_general
result = plan(shape=(9, 9), density=0.1)
assert not {"matplotlib", "cvxpy"} & set(sys.modules)
result.plot("plan.svg")
assert "matplotlib.pyplot" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 0
