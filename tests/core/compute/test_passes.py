"""The compiled passes give what the plain ones do."""

import numpy as np
import pytest
from scipy import sparse

from harness import random_matrix
from sparseshare.core.compute.preparation import Prepared
from sparseshare.core.crypto.keys import Keys
from sparseshare.core.crypto.randomness import Keystream
from sparseshare.core.matrix.adapters import as_source

PLAIN = random_matrix((40, 30), 0.3)
MATRICES = {
    "float32": PLAIN.astype("float32"),
    "any scale": sparse.csr_array(PLAIN * np.logspace(-150, 150, 30) * np.logspace(150, -150, 40)[:, None]),
    "lost digits": np.where(np.random.default_rng(0).random((9, 9)) < 0.5, 1, np.logspace(-40, -3, 9)),
    "extremes": np.array([[5e-324, -0.0, 0], [1e-310, 0, 1.7e308], [0, -0.0, -1e308]]),
    "signed": np.array([[-(2**63), 2**63 - 1], [-1, 0]]),
    "unsigned": np.array([[2**64 - 1, 2**63], [1, 0]], np.uint64),
    "bool": PLAIN != 0,
    "wide": random_matrix((3, 50_000), 1e-4),
}


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("kind", MATRICES)
def test_tables_words_and_losses_are_the_same(monkeypatch, kind, precision):
    source, keys = as_source(MATRICES[kind]), Keys()

    def prepared(large):
        monkeypatch.setattr("sparseshare.core.util.effort.LARGE", large)
        made = Prepared(source, precision, keys, Keystream.for_figures(0))
        return made.table, made.loss, [plane.tolist() for plane in made.with_words(source.whole(), 0).planes]

    assert prepared(1) == prepared(2**62)
