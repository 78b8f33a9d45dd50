import numpy as np
import pytest
from scipy import stats

from sparseshare.core.crypto.keys import Keys
from sparseshare.core.crypto.shuffle import Permutation, Shuffle


@pytest.mark.parametrize("length", [1, 2, 1000, 2**20 + 1])
def test_a_permutation_is_one_to_one(length):
    permutation, indices = Permutation(bytes(32), length), np.arange(length)
    assert np.array_equal(np.sort(permutation.forward(indices)), indices)


@pytest.mark.parametrize("length", [5000, 3 * 10**6, 2**32, 2**62 + 1])
def test_neighbours_scatter_and_come_back(length):
    permutation, indices = Permutation(bytes(32), length), np.arange(length - 2000, length)
    stored = permutation.forward(indices)
    assert np.array_equal(permutation.inverse(stored), indices)
    assert stats.kstest(stored / length, "uniform").pvalue > 1e-4
    assert abs(stats.spearmanr(stored[:-1], stored[1:]).statistic) < 0.1


def test_rows_columns_and_sharings_are_permuted_independently():
    first, second, indices = Shuffle(Keys(), 500, 500), Shuffle(Keys(), 500, 500), np.arange(500)
    for other in (first.columns, second.rows):
        assert (first.rows.forward(indices) == other.forward(indices)).sum() < 15
