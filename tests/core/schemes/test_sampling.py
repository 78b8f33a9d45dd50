import numpy as np
import pytest
from scipy import sparse, stats

from sparseshare.core import masked, optimize, split
from sparseshare.core.crypto.alphabets import Residues, Words
from sparseshare.core.crypto.randomness import Keystream
from sparseshare.core.matrix.entries import Entries, join
from sparseshare.core.schemes.sparse.sampling import reveal, sample
from sparseshare.core.theory.laws import masked_law

UNLIKELY = 1e-4


def iid(q, sparsity, shape=(600, 1000)):
    rng = np.random.default_rng(q)
    return rng.integers(1, q, shape) * (rng.random(shape) > sparsity)


def shares_of(secret, law, alphabet):
    pad, padded = zip(*sample([secret], law, alphabet, Keystream.for_figures(1)), strict=True)
    return join(pad), join(padded)


@pytest.mark.parametrize(
    "law",
    [
        optimize(2, 0.9, 0.8, 0.83),
        optimize(3, 0.9, 0.8, 0.8),
        optimize(7, 0.9, 0.75, 0.8),
        optimize(16, 0.7, 0.3, 0.4),
        masked(5, 0.9, 0.6),
    ],
    ids=lambda law: f"q={law.field_size}",
)
def test_shares_follow_the_law_and_leak_as_predicted(law):
    q, secret = law.field_size, iid(law.field_size, law.sparsity)
    pad, padded = (share.toarray().astype(int) for share in split(secret, law, seed=0))
    assert np.array_equal((padded - pad) % q, secret)

    given = np.full((q, q), (1 - law.p2 - law.p3) / max(q - 2, 1))
    given[:, 0], given[range(1, q), range(q - 1, 0, -1)] = law.p2, law.p3
    given[0] = [law.p1, *[(1 - law.p1) / (q - 1)] * (q - 1)]
    counts = [
        np.bincount((secret * q + share).ravel(), minlength=q * q).reshape(q, q) for share in (pad, padded)
    ]
    expected = given * counts[0].sum(1, keepdims=True)
    assert stats.chisquare(counts[0].ravel(), expected.ravel(), ddof=q - 1).pvalue > UNLIKELY

    for joint, predicted in zip(counts, (law.pad_leakage, law.padded_leakage), strict=True):
        entropies = [stats.entropy(cells, base=q) for cells in (joint.sum(0), joint.sum(1), joint.ravel())]
        assert entropies[0] + entropies[1] - entropies[2] == pytest.approx(predicted, rel=0.05, abs=2e-4)


@pytest.mark.parametrize("widths", [(1,), (2,), (4,), (8,), (4, 8)])
def test_masked_values_are_uniform_when_every_nonzero_is_one(widths):
    alphabet, offsets = Words(widths), np.arange(0, 10**6, 20)
    ones = tuple(np.ones(len(offsets), f"u{width}") for width in widths)
    for share in shares_of(Entries(0, 10**6, offsets, ones), masked_law(alphabet.size, 0.05, 0.1), alphabet):
        real = np.isin(share.offsets, offsets)
        assert real.mean() == pytest.approx(0.05 / (0.05 + 0.095), abs=0.01)
        for words in (plane[where] for plane in share.planes for where in (real, ~real)):
            for byte in words.view(np.uint8).reshape(len(words), -1).T:
                assert stats.chisquare(np.bincount(byte, minlength=256)[widths == (1,) :]).pvalue > UNLIKELY


@pytest.mark.parametrize("q", [2**61 - 1, 2**64 - 59, 2**64, 2**64 + 13, 2**127 - 1, 2**128])
def test_any_modulus_is_sampled_uniformly_and_adds_up(q):
    alphabet, offsets = Residues(q), np.arange(0, 40_000, 10)
    secret = Entries(0, 40_000, offsets, tuple(limb.repeat(len(offsets)) for limb in alphabet.limbs(q - 1)))
    pad, padded = shares_of(secret, optimize(q, 0.9, 0.7, 0.74), alphabet)

    def integers(entries):
        limbs = sum(plane.astype(object) << 64 * i for i, plane in enumerate(entries.planes))
        return dict(zip(entries.offsets.tolist(), limbs, strict=True))

    r, ar = integers(pad), integers(padded)
    assert {at: value for at in r | ar if (value := (ar.get(at, 0) - r.get(at, 0)) % q)} == integers(secret)
    assert integers(reveal(pad, padded, alphabet)) == integers(secret)
    assert max(ar.values()) < q
    assert stats.kstest([value / q for value in ar.values()], "uniform").pvalue > UNLIKELY
    assert len(padded) / 40_000 == pytest.approx(0.26, abs=0.01)


def test_decoys_in_a_vast_matrix_fall_on_no_lattice():
    span = 2**62
    decoys = np.sort(Keystream.for_figures(2).scatter(span, 50_000 / span))
    assert len(decoys) == pytest.approx(50_000, rel=0.02)
    assert stats.chisquare(np.bincount((np.diff(decoys) % 256).astype(int))).pvalue > UNLIKELY
    assert stats.kstest(decoys / span, "uniform").pvalue > UNLIKELY


def test_a_long_row_is_sampled_in_bounded_windows():
    secret = Entries(0, 2**40, np.array([5]), (np.ones(1, np.uint32),))
    law = masked_law(2**32, 2.0**-40, 3e6 / 2**40)
    sizes = [len(pad) for pad, _ in sample([secret], law, Words((4,)), Keystream.for_figures(0))]
    assert sum(sizes) == pytest.approx(3e6, rel=0.01)
    assert max(sizes) < 600_000


def test_only_a_seed_repeats_a_split():
    matrix, law = sparse.eye_array(100, dtype=int), masked(256, 0.99, 0.9)
    assert (split(matrix, law, seed=3)[0] != split(matrix, law, seed=3)[0]).nnz == 0
    assert (split(matrix, law)[0] != split(matrix, law)[0]).nnz > 0
