"""Random operations and faults on real nodes, checked against a dictionary. `make soak` runs more."""

import os
import random
import threading
from collections import Counter

import pytest

from harness import is_same, random_matrix
from sparseshare.client import AlreadyExistsError, NotFoundError, Policy

OPERATIONS = int(os.environ.get("SOAK_OPERATIONS", "24"))
SEED = int(os.environ.get("SOAK_SEED", "1"))
NAMES = ["a", "b", "c/d", "É"]


class Soak:
    """A node counts as faulty from its fault until a repair, and at most `stragglers` are faulty at once."""

    def __init__(self, rig, client, stragglers):
        self.rig, self.client, self.stragglers = rig, client, stragglers
        self.random = random.Random(SEED)
        self.model = {}
        self.faulty = set()
        self.down = {}
        self.deck = []
        self.done = Counter()

    def step(self):
        if self.done["operation"] % 3 == 0:
            if not self.deck:
                self.deck = [self.kill, self.freeze, self.corrupt, self.wipe, *[self.kill_in_write] * 2]
                self.random.shuffle(self.deck)
            self.deck.pop()()
        actions = {
            self.get: 8,
            self.put: 3,
            self.overwrite: 4,
            self.delete: 2,
            self.list: 1,
            self.revive: 1,
            self.repair: 4,
        }
        action = self.random.choices(list(actions), list(actions.values()))[0]
        action()
        self.done["operation"] += 1

    def write(self, name, **options):
        shape = self.random.choice([(3, 5), (80, 60), (900, 700)])
        matrix = random_matrix(shape, seed=self.random.randrange(10**9))
        scheme = self.random.choice(["sparse", "sparse", "ramp", "packed"])
        self.client.put(name, matrix, Policy(scheme=scheme, stragglers=self.stragglers), **options)
        self.model[name] = matrix

    def put(self):
        name = self.random.choice(NAMES)
        if name in self.model:
            with pytest.raises(AlreadyExistsError):
                self.write(name)
        else:
            self.write(name)

    def overwrite(self):
        self.write(self.random.choice(NAMES), overwrite=True)

    def get(self, name=None):
        name = name or self.random.choice(NAMES)
        if name in self.model:
            assert is_same(self.client.get(name), self.model[name])
        else:
            with pytest.raises(NotFoundError):
                self.client.get(name)

    def delete(self):
        name = self.random.choice(NAMES)
        if self.model.pop(name, None) is None:
            with pytest.raises(NotFoundError):
                self.client.delete(name)
        else:
            self.client.delete(name)

    def list(self):
        assert self.client.list() == sorted(self.model)

    def revive(self):
        while self.down:
            node, cure = self.down.popitem()
            cure(node)

    def repair(self):
        self.revive()
        report = self.client.repair()
        assert report.ok, report
        self.faulty.clear()

    def victim(self, fault):
        self.revive()
        room = len(self.faulty) < self.stragglers
        node = self.random.choice(range(len(self.rig.addresses)) if room else sorted(self.faulty))
        self.faulty.add(node)
        self.done[fault] += 1
        return node

    def kill(self):
        node = self.victim("kill")
        self.rig.kill(node)
        self.down[node] = self.rig.restart

    def kill_in_write(self):
        """The kill lands anywhere from the first chunk to the commit."""
        node = self.victim("kill in write")
        timer = threading.Timer(self.random.uniform(0, 0.03), self.rig.kill, [node])
        self.down[node] = self.rig.restart
        self.write(
            self.random.choice(NAMES), overwrite=True, progress=lambda *_: timer.ident or timer.start()
        )
        timer.join()

    def freeze(self):
        node = self.victim("freeze")
        self.rig.freeze(node)
        self.down[node] = self.rig.thaw

    def corrupt(self):
        node, name = self.victim("corrupt"), self.random.choice(sorted(self.model) or NAMES)
        self.random.choice([self.rig.rot, self.rig.truncate, self.rig.alter_header])(node, name)

    def wipe(self):
        self.rig.replace_node(self.victim("wipe"))


@pytest.mark.timeout(300 + 3 * OPERATIONS)
@pytest.mark.filterwarnings("ignore::sparseshare.client.SparseShareWarning")
@pytest.mark.parametrize(("nodes", "stragglers"), [(4, 1), (6, 2)])
def test_no_wrong_read_and_no_lost_write(start, nodes, stragglers):
    soak = Soak(*start(nodes, timeout=5), stragglers)
    for _ in range(OPERATIONS):
        soak.step()
    soak.repair()
    for name in NAMES:
        soak.get(name)
    assert soak.client.verify().ok
    operations = soak.done.pop("operation")
    print(
        f"\n{nodes} nodes, seed {SEED}: {operations} operations, {soak.done.total()} faults", dict(soak.done)
    )
    assert set(soak.done) == {"kill", "kill in write", "freeze", "corrupt", "wipe"}
