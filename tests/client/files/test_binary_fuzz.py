"""A short, seeded run of each fuzz target for binary files."""

import random

import pytest

from format.fuzz_binary_files import TARGETS, seeds


@pytest.mark.parametrize("target", TARGETS, ids=lambda target: target.__name__)
def test_seeds_are_read_and_their_mutations_are_read_or_refused(target):
    chance, refused = random.Random(0), 0
    for seed in seeds()[target]:
        assert target(seed) is not None
        for _ in range(40):
            at = chance.randrange(len(seed))
            if target(seed[:at] + chance.randbytes(chance.randrange(3)) + seed[at + 1 :]) is None:
                refused += 1
    assert refused
