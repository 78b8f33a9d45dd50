"""Our operator takes the shapes that scipy's own take, which differ from one scipy to the next."""

import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from harness import random_matrix
from sparseshare.client import InvalidInputError, Policy

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::PendingDeprecationWarning")

PRODUCTS = {
    "matvec": lambda operator, x: operator.matvec(x),
    "rmatvec": lambda operator, x: operator.rmatvec(x),
    "matmat": lambda operator, x: operator.matmat(x),
    "rmatmat": lambda operator, x: operator.rmatmat(x),
    "A @ x": lambda operator, x: operator @ x,
    "x @ A": lambda operator, x: x @ operator,
    "A.T A": lambda operator, x: (operator.T @ operator).matvec(x),
}


@pytest.mark.parametrize("shape", [(3, 3), (3, 2), (3, 1), (1, 3)], ids=str)
def test_every_shape_is_multiplied_or_refused_as_by_scipy(client, name, shape):
    """Square operands matter most: there, taking rows for columns gives a product of the right shape."""
    matrix, rng = random_matrix(shape, 1, "int64"), np.random.default_rng(0)
    client.put(name, matrix, Policy(compute=True))
    ours, scipys = client.operator(name), aslinearoperator(matrix.toarray())
    shapes = [(1,), (2,), (3,), *itertools.product(range(4), repeat=2), (3, 3, 3), (2, 3, 1), (4, 2, 3)]
    for (label, product), x in itertools.product(PRODUCTS.items(), (rng.integers(9, size=s) for s in shapes)):
        try:
            expected = product(scipys, x)
        except ValueError:
            with pytest.raises(ValueError if label == "A.T A" else InvalidInputError):
                product(ours, x)
        else:
            np.testing.assert_array_equal(product(ours, x), expected, f"{label} {x.shape}", strict=True)


def test_operands_other_than_arrays(client, name):
    matrix = random_matrix((3, 3), 1, "int64").toarray()
    client.put(name, matrix, Policy(compute=True))
    ours, x = client.operator(name), np.arange(9).reshape(3, 3)
    for operand in (x.tolist(), np.matrix(x), sparse.csr_array(x)):
        assert (ours @ operand).tolist() == (matrix @ x).tolist()
    assert ours.matvec(np.matrix(x[:, :1])).tolist() == (matrix @ x[:, :1]).tolist()
    assert ((2 * ours * 3) @ x).tolist() == (6 * matrix @ x).tolist()
