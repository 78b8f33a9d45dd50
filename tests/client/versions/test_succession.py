"""The rules of succession, under random interleavings of every step of several writers, with crashes."""

import random
from itertools import combinations

import pytest

from sparseshare.client._versions.succession import Rival, base_among, contenders, includes


class World:
    """Each node has the revision that it committed, and those that it has prepared since."""

    def __init__(self, nodes, stragglers, rng):
        self.stragglers, self.quorum, self.rng = stragglers, nodes - stragglers, rng
        first = f"{0:016x}"
        self.ancestry, self.committed, self.acknowledged = {first: {first}}, [first] * nodes, []
        self.held = [{first} for _ in range(nodes)]

    def writer(self):
        """As `Revision`, pausing before each call to a node."""
        nodes, rng, seen, commits = len(self.held), self.rng, {}, set()
        for node in rng.sample(range(nodes), rng.randint(self.quorum, nodes)):
            yield
            seen[node] = set(self.held[node])
            commits.add(self.committed[node])
        current, later = max(commits), {each for held in seen.values() for each in held}
        rivals = [
            Rival(each, holders, self.ancestry[each] if len(holders) > 1 else None)
            for each in later
            if each > current and (holders := frozenset(node for node in seen if each in seen[node]))
        ]
        base = base_among(current, contenders(current, rivals, seen, self.stragglers))
        if base is None:
            return
        mine = f"{int(max(later), 16) + rng.randint(1 << 30, 1 << 31):016x}"
        self.ancestry[mine], voters = self.ancestry[base] | {mine}, set()
        for node in rng.sample(list(seen), len(seen)):
            yield
            if self.held[node] <= seen[node] and self.committed[node] < mine:
                self.held[node].add(mine)
                voters.add(node)
        has_won = len(voters) >= self.quorum and includes(
            self.ancestry[base], contenders(current, rivals, voters, self.stragglers)
        )
        if has_won:
            self.acknowledged.append(mine)
        for node in rng.sample(list(seen), len(seen)):
            yield
            if not has_won:
                self.held[node].discard(mine)
            elif self.committed[node] < mine:
                self.held[node] = {mine, *(each for each in self.held[node] if each > mine)}
                self.committed[node] = mine

    def run(self, steps):
        writers = [self.writer() for _ in range(4)]
        speeds = [self.rng.choice([1, 3, 20]) for _ in writers]
        for _ in range(steps):
            (turn,) = self.rng.choices(range(len(writers)), speeds)
            if self.rng.random() < 0.01 or next(writers[turn], True):
                writers[turn], speeds[turn] = self.writer(), self.rng.choice([1, 3, 20])


@pytest.mark.parametrize(("nodes", "stragglers"), [(2, 0), (3, 1), (4, 1), (5, 1), (5, 2), (6, 2)])
def test_of_any_two_revisions_that_win_one_has_the_other_s_rows(nodes, stragglers):
    winners = 0
    for seed in range(150):
        world = World(nodes, stragglers, random.Random(seed))
        world.run(400)
        for earlier, later in combinations(sorted(world.acknowledged), 2):
            assert earlier in world.ancestry[later], seed
        winners += len(world.acknowledged)
    assert winners > 300
