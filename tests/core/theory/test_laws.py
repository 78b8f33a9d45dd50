import numpy as np
import pytest

from reference_laws import OPTIMAL_LAWS
from sparseshare.client import InvalidInputError, Policy
from sparseshare.core import optimize
from sparseshare.core.schemes.sparse.laws import law_for
from sparseshare.core.theory.placement import Placement


@pytest.mark.parametrize(("target", "chances", "leakage"), OPTIMAL_LAWS)
def test_optimize_matches_high_precision_arithmetic(target, chances, leakage):
    law = optimize(*target)
    found = (law.p1, law.decoy_rate, law.p2, law.p3, law.pad_leakage, law.padded_leakage)
    assert found == pytest.approx((*chances, *leakage), rel=1e-6, abs=0)
    assert (law.pad_sparsity, law.padded_sparsity) == pytest.approx(target[2:], rel=1e-12)


def brute_force_leakage(law):
    q = law.field_size
    pad, padded = np.zeros((q, q)), np.zeros((q, q))
    for a in range(q):
        prior = law.density / (q - 1) if a else law.sparsity
        for r in range(q):
            if a == 0:
                given = law.p1 if r == 0 else (1 - law.p1) / (q - 1)
            else:
                given = {0: law.p2, q - a: law.p3}.get(r, (1 - law.p2 - law.p3) / max(q - 2, 1))
            pad[a, r] = padded[a, (a + r) % q] = prior * given

    def information(joint):
        independent = np.outer(joint.sum(1), joint.sum(0))
        return (joint[joint > 0] * np.log(joint[joint > 0] / independent[joint > 0])).sum() / np.log(q)

    return information(pad), information(padded)


@pytest.mark.parametrize("q", [2, 3, 7, 16, 64])
@pytest.mark.parametrize("targets", [(0.8, 0.8), (0.75, 0.8), (0.93, 0.9), (0.3, 0.35), (0.95, 0.95)])
def test_leakage_is_the_mutual_information(q, targets):
    law = optimize(q, 0.9, *targets)
    assert (law.pad_leakage, law.padded_leakage) == pytest.approx(brute_force_leakage(law), abs=1e-12)


def test_a_node_leaks_its_part_of_both_shares():
    law = optimize(2**32, 0.95, 0.9625, 0.9625)
    assert law.node_leakage(60, 4) / law.entropy == pytest.approx(0.04910, abs=5e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((256, 0.95, 0.99, 0.99), "from 0 to 0.975"),
        ((256, 0.95, 0.8, 0.9), "differ by at most 0.05"),
        ((2, 0.5, 0.1, 0.1), "from 0.25 to 0.75"),
        ((1, 0.9, 0.8, 0.8), "field_size"),
        ((2.5, 0.9, 0.8, 0.8), "field_size"),
        ((256, float("nan"), 0.8, 0.8), "sparsity must be a number"),
        ((256, 0.9, 1.5, 0.8), "pad_sparsity"),
    ],
)
def test_an_impossible_target_is_refused(arguments, message):
    with pytest.raises(InvalidInputError, match=message):
        optimize(*arguments)


def law_of(policy, density=0.01):
    return law_for(policy, np.dtype("uint8"), density, Placement(8, 1), 1000)


@pytest.mark.parametrize("pad", ["masked", "optimal"])
def test_a_policy_meets_its_target(pad):
    assert law_of(Policy(pad=pad, sparsity=0.9)).pad_sparsity == pytest.approx(0.9)
    assert law_of(Policy(pad=pad, decoys=4)).pad_density == pytest.approx(0.05, rel=1e-3)
    budgeted = law_of(Policy(pad=pad, max_leakage=0.05))
    assert budgeted.node_leakage(8, 1) / budgeted.entropy == pytest.approx(0.05, rel=1e-6)


@pytest.mark.parametrize(
    "policy", [Policy(), Policy(pad="optimal"), Policy(max_leakage=0), Policy(sparsity=0)]
)
def test_too_dense_a_matrix_gets_a_one_time_pad(policy):
    law = law_of(policy, density=0.3)
    assert (law.p1, law.p2, law.p3, law.pad_leakage, law.padded_leakage) == (1 / 256, 1 / 256, 1 / 256, 0, 0)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"decoys": 1, "sparsity": 0.5}, "one of decoys"),
        ({"decoys": -1}, "at least 0"),
        ({"decoys": float("nan")}, "decoys"),
        ({"decoys": float("inf")}, "decoys"),
        ({"stragglers": 1.5}, "an integer"),
        ({"pad": "best"}, "masked"),
        ({"sparsity": (0.8, 0.9)}, "pad='optimal'"),
        ({"colluders": 2}, "scheme='ramp' or scheme='packed'"),
        ({"scheme": "ramp", "compute": True}, "compute belongs to scheme='sparse'"),
    ],
)
def test_a_bad_policy_is_refused(fields, message):
    with pytest.raises(InvalidInputError, match=message):
        Policy(**fields)


def test_a_masked_pad_cannot_be_sparser_than_the_matrix():
    with pytest.raises(InvalidInputError, match=r"allows 0 to 0\.99"):
        law_of(Policy(sparsity=0.995))
