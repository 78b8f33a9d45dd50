"""A short, seeded run of each fuzz target for text files."""

import random

import pytest

from format.fuzz_files import TARGETS, seeds


@pytest.mark.parametrize("target", TARGETS, ids=lambda target: target.__name__)
def test_seeds_are_read_and_their_mutations_are_read_or_refused(target):
    chance, outcomes = random.Random(0), set()
    for seed in seeds()[target]:
        assert target(seed) is not None
        for _ in range(25):
            at = chance.randrange(len(seed))
            typed = bytes(chance.choices(b'019.,;:-e"# \t\n\r\xe9', k=chance.randrange(3)))
            outcomes.add(target(seed[:at] + typed + seed[at + 1 :]) is None)
    assert outcomes == {True, False}
