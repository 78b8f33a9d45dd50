"""The arithmetic of products, without shares or nodes, against exact fractions."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from sparseshare.client import InvalidInputError
from sparseshare.core.compute import fixedpoint
from sparseshare.core.matrix.adapters import as_source

HEIGHTS = np.array([2, 3, 1])
SHAPE = (6, 4)
seeded = settings(max_examples=300, derandomize=True, deadline=None, database=None)
exact = np.vectorize(lambda value: Fraction(value), otypes=[object])


def multiply(matrix, vectors, transpose):
    table, words = [], np.zeros(SHAPE, np.uint64)
    for stop, height in zip(np.cumsum(HEIGHTS), HEIGHTS, strict=True):
        block = as_source(matrix[stop - height : stop])
        table.append(fixedpoint.measure_block(block.pieces, block.shape, block.dtype, len(HEIGHTS)))
        stored = fixedpoint.with_words(block.whole(), block.dtype, table[-1][0])
        words[stop - height : stop].flat[stored.offsets] = stored.planes[-1]
    scales = fixedpoint.BlockScales(np.array(table, fixedpoint.SCALE), HEIGHTS, matrix.dtype)
    quantized = scales.quantize(vectors, transpose)
    return quantized.restore((words.T if transpose else words) @ quantized.words), quantized.error_bound


def floats(largest):
    return st.floats(-largest, largest) | st.floats(-4, 4) | st.just(0.0)


@seeded
@given(st.data(), st.booleans(), st.sampled_from([1e-300, 1e-30, 1.0, 1e30, 1e150]), st.booleans())
@pytest.mark.long
def test_the_stated_bound_is_never_exceeded(data, transpose, largest, integer_matrix):
    elements = st.integers(-(2**36), 2**36) if integer_matrix else floats(largest)
    matrix = data.draw(arrays(np.int64 if integer_matrix else np.float64, SHAPE, elements=elements))
    vectors = data.draw(arrays(np.float64, (SHAPE[not transpose], 2), elements=floats(largest)))
    product, bound = multiply(matrix, vectors, transpose)
    truth = exact((matrix.T if transpose else matrix).tolist()) @ exact(vectors.tolist())
    assert abs(exact(product.tolist()) - truth).max() <= Fraction(bound)
    if not integer_matrix:
        assert bound <= 1e-6 * abs(matrix).max() * abs(vectors).max() + 1e-320


@seeded
@given(
    st.data(),
    st.booleans(),
    st.sampled_from(["int8", "int32", "int64", "uint64", "bool"]),
    st.integers(0, 62),
)
def test_an_integer_product_is_exact_or_refused(data, transpose, dtype, bits):
    matrix = data.draw(arrays(dtype, SHAPE))
    vectors = data.draw(
        arrays(np.int64, (SHAPE[not transpose], 1), elements=st.integers(-(2**bits), 2**bits))
    )
    left, right = (matrix.T if transpose else matrix).astype(object), vectors.astype(object)
    try:
        product, bound = multiply(matrix, vectors, transpose)
    except InvalidInputError:
        assert 6 * int(abs(left).max()) * int(abs(right).max()) > 2**62
    else:
        assert (product.dtype, product.tolist(), bound) == (np.int64, (left @ right).tolist(), 0)


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("value", [1.0, np.nextafter(2, 0), -1e308, 5e-324])
def test_the_worst_case_of_equal_signs_does_not_wrap(transpose, value):
    scale = 1e-10 if abs(value) > 1e300 else np.nextafter(2.0**80, 0)
    product, _ = multiply(np.full(SHAPE, value), np.full((SHAPE[not transpose], 1), scale), transpose)
    assert product == pytest.approx(value * scale * SHAPE[not transpose], rel=1e-8, abs=0)


def test_a_product_beyond_float64_is_refused():
    with pytest.raises(InvalidInputError, match="too large for float64"):
        multiply(np.full(SHAPE, 1e300), np.full((4, 1), 1e300), False)
