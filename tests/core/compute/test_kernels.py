import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

from sparseshare.core.compute import kernels
from sparseshare.core.compute.lanes import LANES
from sparseshare.core.util.jit import frozen


def as_integers(words):
    return sum(words[..., place].astype(object) << 64 * place for place in range(words.shape[-1]))


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize(
    ("kernel", "words", "count"),
    [(kernels.add_narrow, 1, 1), (kernels.add_lanes, 1, LANES), (kernels.add_wide, 2, 1)],
)
def test_the_kernels_agree_with_python_integers(kernel, words, count, transpose):
    rng = np.random.default_rng(0)
    pattern = sparse.random_array((30, 20), density=0.15, rng=rng, format="csr")
    assert not np.diff(pattern.indptr).all()
    planes = rng.integers(2**64, size=(words, pattern.nnz), dtype=np.uint64)
    planes[0, ::3] = 2**64 - 1
    dense = np.zeros(pattern.shape, object)
    dense[pattern.nonzero()] = as_integers(planes.T)
    dense = dense.T if transpose else dense
    product, vectors = (rng.integers(2**64, size=(n, count, words), dtype=np.uint64) for n in dense.shape)
    expected = (as_integers(product) + dense @ as_integers(vectors)) % 2 ** (64 * words)
    indices = pattern.indptr.view(np.uint32), pattern.indices.view(np.uint32)
    kernel(*indices, *planes, frozen(vectors).ravel(), product.ravel(), transpose)
    assert np.array_equal(as_integers(product), expected)


def test_they_work_where_no_cache_can_be_written(tmp_path):
    shutil.copy(kernels.__file__, tmp_path)
    # A file where a folder should be stops root too, as a read-only folder would not.
    blocked = tmp_path / "__pycache__"
    blocked.touch()
    environment = os.environ | {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked)}
    environment.pop("NUMBA_CACHE_DIR", None)
    script = """
import kernels, numpy as np
one, product = np.ones(1, np.uint64), np.zeros(2, np.uint64)
kernels.add_wide(np.uint32([0, 1]), np.uint32([0]), one, one, np.ones(2, np.uint64), product, False)
print(product.tolist())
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
