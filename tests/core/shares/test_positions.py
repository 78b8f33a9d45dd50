import math

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from format import slow_positions
from sparseshare.core.errors import CorruptionError
from sparseshare.core.shares.positions import PositionCode, decode_positions, encode_positions, expected_bits

pytestmark = pytest.mark.usefixtures("either_way")
seeded = settings(
    derandomize=True, deadline=None, database=None, max_examples=200, suppress_health_check=list(HealthCheck)
)


def assert_matches_slow_version(offsets, span):
    code = encode_positions(np.array(offsets, np.int64), span)
    assert tuple(code) == slow_positions.encode(offsets, span)
    assert decode_positions(code, len(offsets), span).tolist() == offsets
    assert slow_positions.decode(*code, len(offsets), span) == offsets


@st.composite
def scattered(draw):
    span = draw(st.integers(1, 2 ** draw(st.integers(1, 63)) - 1))
    anywhere = st.integers(0, span - 1)
    return sorted(draw(st.sets(anywhere | anywhere.map(lambda at: span - 1 - at), max_size=40))), span


def test_every_subset_of_a_short_range():
    for span in range(10):
        for subset in range(2**span):
            assert_matches_slow_version([at for at in range(span) if subset >> at & 1], span)


def test_every_density_from_empty_to_full():
    order = np.random.default_rng(0).permutation(300).tolist()
    for count in range(301):
        assert_matches_slow_version(sorted(order[:count]), 300)


@pytest.mark.parametrize("power", range(4, 64))
def test_the_ends_of_a_range_of_every_width(power):
    for span in {2**power - 1, min(2**power, 2**63 - 1)}:
        for offsets in ([0], [span - 1], [0, span - 1], [*range(span - 9, span)]):
            assert_matches_slow_version(offsets, span)


@pytest.mark.parametrize("span", [5000, 40_000, 2**24, 2**40])
@pytest.mark.parametrize("count", [1023, 1024, 1025, 2100])
def test_more_offsets_than_a_kernel_takes_at_once(count, span):
    assert_matches_slow_version(
        sorted(np.random.default_rng(0).choice(span, count, replace=False).tolist()), span
    )


@seeded
@given(scattered())
def test_scattered_offsets(case):
    assert_matches_slow_version(*case)


@seeded
@given(scattered(), st.integers(0, 5))
def test_another_writer_may_choose_fewer_low_bits(case, fewer):
    offsets, span = case
    bits = max(0, slow_positions.encode(offsets, span)[1] - fewer)
    code = PositionCode(*slow_positions.encode(offsets, span, bits))
    assert decode_positions(code, len(offsets), span).tolist() == offsets


@seeded
@given(st.booleans(), st.integers(0, 62), st.binary(max_size=4), st.integers(0, 4), st.data())
def test_any_code_is_judged_as_the_slow_version_judges_it(complement, bits, high, slack, data):
    count, bits = int.from_bytes(high).bit_count(), bits % 4 if complement else bits
    size = slow_positions.low_size(count, bits)
    code = PositionCode(complement, bits, data.draw(st.binary(min_size=size, max_size=size)), high)
    span = min(count * slack << bits, 2**63 - 1)
    entries = span - count if complement else count
    try:
        offsets = decode_positions(code, entries, span).tolist()
    except CorruptionError:
        offsets = None
    assert offsets == slow_positions.decode(*code, entries, span)


def test_a_sum_that_overflows_64_bits_is_refused():
    code = PositionCode(False, 61, b"\xff" * slow_positions.low_size(3, 61), bytes([0b111000]))
    with pytest.raises(CorruptionError, match="past its range"):
        decode_positions(code, 3, 2**63 - 1)


@pytest.mark.parametrize("density", [1e-12, 1e-6, 1e-3, 0.05, 0.3, 0.5, 0.8, 0.99])
def test_the_size_is_as_predicted_and_near_the_entropy(density):
    span = round(20_000 / min(density, 1 - density))
    offsets = np.sort(np.random.default_rng(0).choice(span, round(density * span), replace=False))
    code = encode_positions(offsets, span)
    bits = 8 * (len(code.low_bits) + len(code.high_bits)) / len(offsets)
    entropy = -(math.log(density) + (1 - density) / density * math.log1p(-density)) / math.log(2)
    assert bits == pytest.approx(expected_bits(density), rel=0.01)
    assert bits < 1.05 * entropy
