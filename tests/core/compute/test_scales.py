"""Scales, words and checks, against exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import example, given, reject, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from in_memory import multiplier
from sparseshare.core.compute import words
from sparseshare.core.compute.checks import draw_prime
from sparseshare.core.crypto.randomness import Keystream
from sparseshare.core.errors import InvalidInputError

QUICK = settings(max_examples=150, deadline=None, derandomize=True, database=None)


def exactly(array):
    return np.vectorize(lambda value: Fraction(value.item() if hasattr(value, "item") else value), [object])(
        array
    )


def numbers(dtype):
    if dtype[0] != "f":
        return None
    wild = st.floats(allow_nan=False, allow_infinity=False, width=int(dtype[-2:]))
    return wild | st.floats(-4, 4, width=int(dtype[-2:]))


@st.composite
def problems(draw):
    kinds = st.sampled_from(["float64", "float64", "float32", "int64", "uint64", "int8"])
    rows, columns, dtype, vector_dtype = (
        draw(st.integers(1, 6)),
        draw(st.integers(1, 5)),
        draw(kinds),
        draw(kinds),
    )
    transpose = draw(st.booleans())
    matrix = draw(arrays(dtype, (rows, columns), elements=numbers(dtype)))
    vectors = draw(arrays(vector_dtype, (rows if transpose else columns, 2), elements=numbers(vector_dtype)))
    return matrix, vectors, transpose, draw(st.integers(1, min(rows, 3)))


@QUICK
@given(problems())
@example((np.array([[5e-324, 1e300], [1e-300, 0]]), np.array([[1e300, 5e-324], [1e-300, 1]]), False, 1))
@example((np.array([[1.0], [2.0**-53], [2.0**-53]]), np.ones((3, 2)), True, 3))
@example((np.array([[2**61], [2**61]]), np.array([[3, 1], [3, 1]]), True, 2))
@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("scheme", ["sparse", "spread"])
def test_the_error_bound_is_true_and_an_honest_product_passes_its_check(scheme, precision, problem):
    matrix, vectors, transpose, segments = problem
    products = multiplier(np.array_split(matrix, segments), precision, scheme)
    try:
        got = products.multiply(vectors, transpose)
    except InvalidInputError:
        reject()
    expected = exactly(matrix.T if transpose else matrix) @ exactly(vectors)
    bound = products.error_bound(vectors, transpose)
    assert bound == np.inf or abs(exactly(got) - expected).max() <= Fraction(bound)
    assert (bound == 0) == (got.dtype == np.int64) or not matrix.any()


def as_integers(wide):
    return [int.from_bytes(entry.tobytes(), "little", signed=True) for entry in wide]


@QUICK
@given(arrays("float64", (2, 4), elements=st.floats(-(2.0**125), 2.0**125)))
def test_two_words_add_subtract_and_convert_as_integers_do(floats):
    left, right = words.from_floats(floats, 2)
    a, b = ([round(value) for value in row] for row in floats.tolist())
    assert (as_integers(left), as_integers(right)) == (a, b)
    assert as_integers(words.add(left, right)) == [x + y for x, y in zip(a, b, strict=True)]
    assert as_integers(words.subtract(left, right)) == [x - y for x, y in zip(a, b, strict=True)]
    assert words.to_floats(left).tolist() == a


def test_the_prime_is_a_prime_of_61_bits_and_differs_each_time():
    primes = {draw_prime(Keystream.for_figures(seed)) for seed in range(20)}
    assert len(primes) == 20
    for prime in primes:
        assert prime.bit_length() == 61
        assert all(pow(base, prime - 1, prime) == 1 for base in range(29, 99))
