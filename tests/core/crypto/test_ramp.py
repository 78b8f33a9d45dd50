from itertools import combinations

import numpy as np
import pytest

from format import reader
from sparseshare.core.crypto import ramp
from sparseshare.core.crypto.randomness import Keystream

pytestmark = pytest.mark.usefixtures("either_way")


def every(count):
    """Every tuple of `count` bytes, one in each column."""
    return list(np.indices((256,) * count, np.uint8).reshape(count, -1))


def is_uniform(shares):
    seen = sum(share.astype(np.int64) << 8 * i for i, share in enumerate(shares))
    return len(set(np.bincount(seen, minlength=256 ** len(shares)).tolist())) == 1


@pytest.mark.parametrize(("nodes", "parts"), [(2, 1), (4, 1), (5, 1), (4, 2)])
def test_one_share_is_independent_of_every_secret(nodes, parts):
    *secret, noise = every(parts + 1)
    for share in ramp.split(secret, [noise], nodes):
        # Under each secret, the 256 noises give each of the 256 share values once.
        assert (np.sort(share.reshape(-1, 256), kind="stable") == np.arange(256)).all()


@pytest.mark.long
def test_two_shares_are_independent_of_every_secret():
    noise = every(2)
    for secret in range(256):
        shares = ramp.split([np.full(256**2, secret, np.uint8)], noise, 4)
        assert all(map(is_uniform, combinations(shares, 2)))


def test_one_share_more_than_the_colluders_does_depend_on_the_secret():
    shares = ramp.split([np.full(256, 7, np.uint8)], every(1), 4)
    assert not any(map(is_uniform, combinations(shares, 2)))


@pytest.mark.parametrize(
    ("nodes", "stragglers", "colluders"), [(2, 0, 1), (3, 1, 1), (4, 1, 1), (4, 1, 2), (6, 2, 2), (7, 3, 3)]
)
def test_any_quorum_rebuilds_every_secret_and_every_share(nodes, stragglers, colluders):
    parts = nodes - stragglers - colluders
    secret = np.array(every(parts)).tobytes()
    shares = ramp.split_bytes(secret, parts, colluders, nodes, Keystream.for_figures(0))
    assert {len(share) for share in shares} == {len(secret) // parts}
    for quorum in combinations(range(nodes), nodes - stragglers):
        given = {slot: shares[slot] for slot in quorum}
        assert ramp.combine(given, parts) == secret
        assert [ramp.recover_share(given, slot) for slot in range(nodes)] == shares


@pytest.mark.long
def test_the_largest_cluster_has_distinct_points():
    secret = bytes(range(127)) * 3
    shares = ramp.split_bytes(secret, 127, 1, 128, Keystream.for_figures(0))
    assert ramp.combine(dict(enumerate(shares)), 127) == secret


def test_shares_longer_than_a_kernel_s_tile_are_those_of_the_slow_reader():
    secret = np.random.default_rng(0).bytes(2 * 4500)
    shares = ramp.split_bytes(secret, 2, 1, 4, Keystream.for_figures(0))
    given = dict(enumerate(map(bytes, shares[1:]), 1))
    assert reader.interpolate(given, 255) + reader.interpolate(given, 254) == secret == ramp.combine(given, 2)
