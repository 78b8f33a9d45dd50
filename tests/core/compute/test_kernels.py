import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

from sparseshare.core.compute import kernels


def as_integers(low, high):
    return low.astype(object) + (high.astype(object) << 64)


@pytest.mark.parametrize("transpose", [False, True])
def test_the_kernels_agree_with_python_integers(transpose):
    rng = np.random.default_rng(0)
    pattern = sparse.random_array((30, 20), density=0.3, rng=rng, format="csr")
    lows, highs = rng.integers(2**64, size=(2, pattern.nnz), dtype=np.uint64)
    lows[::3] = 2**64 - 1
    dense = np.zeros(pattern.shape, object)
    dense[pattern.nonzero()] = as_integers(lows, highs)
    dense, kernel = (dense.T, kernels.add_transposed_product) if transpose else (dense, kernels.add_product)
    vectors = rng.integers(2**64, size=(dense.shape[1], 3, 2), dtype=np.uint64)
    product = np.zeros((dense.shape[0], 3, 2), np.uint64)
    kernel(pattern.indptr, pattern.indices, lows, highs, vectors, product)
    expected = dense @ as_integers(vectors[..., 0], vectors[..., 1]) % 2**128
    assert np.array_equal(as_integers(product[..., 0], product[..., 1]), expected)


def test_they_work_where_no_cache_can_be_written(tmp_path):
    shutil.copy(kernels.__file__, tmp_path)
    # A file where a folder should be stops root too, as a read-only folder would not.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    environment = os.environ | {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked)}
    environment.pop("NUMBA_CACHE_DIR", None)
    script = """
import kernels, numpy as np
one, product = np.ones(1, np.uint64), np.zeros((1, 1, 2), np.uint64)
kernels.add_product(np.array([0, 1]), np.array([0]), one, one, np.ones((1, 1, 2), np.uint64), product)
print(product.ravel().tolist())
"""
    assert (
        subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment) == b"[1, 2]\n"
    )


def test_storing_and_reading_do_not_load_numba(cluster, name):
    script = f"""
import sys, numpy
from sparseshare.client import Client, Policy
with Client({cluster.addresses}) as client:
    client.put({name!r}, numpy.arange(12.0).reshape(3, 4), Policy(compute=True))
    client.get({name!r})
sys.exit("numba" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
