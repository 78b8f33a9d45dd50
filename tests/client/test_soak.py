"""Random operations and faults on real nodes, checked against a dictionary. `make soak` runs more."""

import os
import random
import threading
import warnings
from collections import Counter
from contextlib import suppress
from functools import partial

import numpy as np
import pytest
from scipy import sparse

from harness import Rig, is_same, random_matrix
from network import Bandwidth
from sparseshare.client import (
    AlreadyExistsError,
    Client,
    NotFoundError,
    Policy,
    RedundancyWarning,
    UnavailableError,
)
from wiretap import Wiretap

OPERATIONS = int(os.environ.get("SOAK_OPERATIONS", "30"))
RUNS = int(os.environ.get("SOAK_RUNS", "1"))
SEED = int(os.environ.get("SOAK_SEED", "1"))
NAMES = ["a", "b", "c/d", "É"]
POLICIES = [{}, {"compute": True}, {"scheme": "ramp"}, {"scheme": "packed"}, {"scheme": "spread"}]
FAULTS = [
    *("kill", "kill_in_write", "freeze", "corrupt", "wipe", "restore", "replace", "grow"),
    *("delay", "cap", "stall", "cut", "cut_in_write", "roll_back"),
]
MOST_GROWTH = 3
TIMEOUT = 4


class Soak:
    """A node is faulty from its fault until a repair, and at most `stragglers` are. A slow node is not."""

    def __init__(self, rig, network, stragglers, seed):
        self.rig, self.network, self.stragglers = rig, network, stragglers
        self.random = random.Random(seed)
        self.wiretap = Wiretap()
        self.links, self.members, self.client = {}, [], None
        self.largest = len(rig.addresses) + MOST_GROWTH
        for node in range(len(rig.addresses)):
            self.admit(node)
        self.connect()
        self.model, self.computable = {}, set()
        self.faulty, self.cures, self.deck = set(), [], []
        self.operations, self.faults = 0, Counter()

    def admit(self, node):
        self.links[node] = self.network.link(self.rig.addresses[node], listen_in=self.wiretap.on(node))
        self.members.append(node)
        self.rig.back_up(node)

    def connect(self):
        if self.client:
            self.client.close()
        self.random.shuffle(self.members)
        self.client = Client([self.links[node].address for node in self.members], timeout=TIMEOUT)

    def step(self, fault_every):
        if self.operations % fault_every == 0:
            self.revive()
            if not self.deck:
                self.deck = self.random.sample(FAULTS, len(FAULTS))
            fault = self.deck.pop()
            if fault == "grow" and len(self.members) == self.largest:
                fault = "delay"
            getattr(self, fault)()
            self.faults[fault] += 1
        weights = {self.get: 8, self.put: 3, self.overwrite: 4, self.delete: 2, self.list: 1}
        weights |= {
            self.append: 4,
            self.compact: 1,
            self.multiply: 2,
            self.status: 1,
            self.back_up: 1,
            self.repair: 3,
        }
        with warnings.catch_warnings():
            if not self.faulty:
                warnings.simplefilter("error", RedundancyWarning)
            self.random.choices(list(weights), list(weights.values()))[0]()
        self.operations += 1

    # Operations

    def write(self, name, **options):
        shape = self.random.choice([(3, 5), (80, 60), (300, 200)])
        matrix = random_matrix(shape, seed=self.random.randrange(10**9))
        policy = Policy(stragglers=self.stragglers, **self.random.choice(POLICIES))
        self.client.put(name, matrix, policy, **options)
        self.model[name] = matrix
        self.computable.add(name) if policy.compute else self.computable.discard(name)

    def put(self):
        name = self.random.choice(NAMES)
        if name in self.model:
            with pytest.raises(AlreadyExistsError):
                self.write(name)
        else:
            self.write(name)

    def overwrite(self, name=None):
        self.write(name or self.random.choice(NAMES), overwrite=True)

    def append(self, **options):
        if not self.model:
            return self.write(NAMES[0], **options)
        name = self.random.choice(sorted(self.model))
        rows = random_matrix(
            (self.random.choice([1, 40]), self.model[name].shape[1]), seed=self.random.randrange(10**9)
        )
        self.model[name] = sparse.vstack([self.model[name], rows], format="csr")
        assert self.client.append(name, rows, **options).shape == self.model[name].shape
        return None

    def compact(self):
        for name in self.model:
            if self.client.info(name).policy.scheme != "sparse":
                assert self.client.compact(name).shape == self.model[name].shape

    def get(self, name=None):
        name = name or self.random.choice(NAMES)
        if name in self.model:
            assert is_same(self.client.get(name), self.model[name])
        else:
            with pytest.raises(NotFoundError):
                self.client.get(name)

    def delete(self, name=None):
        name = name or self.random.choice(NAMES)
        if self.model.pop(name, None) is None:
            with pytest.raises(NotFoundError):
                self.client.delete(name)
        else:
            self.client.delete(name)

    def list(self):
        assert self.client.list() == sorted(self.model)

    def multiply(self):
        if not (names := sorted(self.computable & self.model.keys())):
            return self.get()
        name = self.random.choice(names)
        vector = np.linspace(-1, 1, self.model[name].shape[1])
        assert self.client.operator(name) @ vector == pytest.approx(self.model[name] @ vector, abs=1e-5)
        return None

    def status(self):
        status = self.client.status()
        assert status.matrices == len(self.model)
        assert status.ok or self.faulty, status

    def back_up(self):
        self.rig.back_up(self.random.choice([node for node in self.members if node not in self.faulty]))

    def repair(self):
        if self.faulty:
            self.revive()
        report = self.client.repair()
        assert report.ok, report
        assert self.faulty or not report.repaired, report
        self.faulty.clear()

    # Faults

    def revive(self):
        while self.cures:
            self.cures.pop()()

    def victim(self):
        has_room = len(self.faulty) < self.stragglers
        node = self.random.choice(self.members if has_room else sorted(self.faulty))
        self.faulty.add(node)
        return node

    def kill(self):
        node = self.victim()
        self.rig.kill(node)
        self.cures.append(lambda: self.rig.restart(node))

    def freeze(self):
        node = self.victim()
        self.rig.freeze(node)
        self.cures.append(lambda: self.rig.thaw(node))

    def stall(self):
        link = self.links[self.victim()]
        link.stall()
        self.cures.append(link.heal)

    def cut(self):
        link = self.links[self.victim()]
        link.cut()
        self.cures.append(link.heal)

    def in_write(self, fault):
        """It lands anywhere from the first chunk to the commit."""
        timer = threading.Timer(self.random.uniform(0, 0.05), fault)
        write = self.random.choice(
            [self.append, partial(self.write, self.random.choice(NAMES), overwrite=True)]
        )
        write(progress=lambda *_: timer.ident or timer.start())
        timer.join()

    def kill_in_write(self):
        self.in_write(self.kill)

    def cut_in_write(self):
        self.in_write(self.cut)

    def delay(self):
        for node in self.random.sample(self.members, self.random.randint(1, len(self.members))):
            self.links[node].delay = self.random.choice([0.01, 0.04, 0.1, 0.2])
            self.cures.append(self.links[node].heal)

    def cap(self):
        bandwidth = Bandwidth(self.random.choice([200e3, 1e6]))
        for node in self.random.choice([self.members, self.members[:1]]):
            self.links[node].bandwidth = bandwidth
            self.cures.append(self.links[node].heal)

    def corrupt(self):
        node, name = self.victim(), self.random.choice(sorted(self.model) or NAMES)
        self.random.choice([self.rig.rot, self.rig.truncate, self.rig.alter_header])(node, name)

    def wipe(self):
        self.rig.replace_node(self.victim())

    def restore(self):
        self.rig.restore(self.victim())

    def replace(self):
        """By an empty node at a new address."""
        lost = self.victim()
        self.rig.kill(lost)
        self.members.remove(lost)
        self.grow()
        self.faulty = self.faulty - {lost} | {len(self.rig.addresses) - 1}

    def grow(self):
        self.admit(self.rig.add_node())
        self.connect()

    def roll_back(self):
        """More than a matrix can bear: some nodes miss a write, and another is restored from before it."""
        self.repair()
        name = self.random.choice(NAMES)
        self.overwrite(name)
        restored, far, *missing = self.random.sample(self.members, 2 + self.stragglers)
        self.rig.back_up(restored)
        for node in missing:
            self.links[node].cut()
        self.random.choice([self.overwrite, self.delete])(name)
        for node in missing:
            self.links[node].heal()
        self.rig.restore(restored)
        self.links[far].delay = 0.2
        for _ in range(2):
            with suppress(UnavailableError):  # Too little of it may be left. The old one must not return.
                self.get(name)
            self.links[far].heal()
            self.client.repair(name)
        self.overwrite(name)


@pytest.mark.timeout(300 + 10 * OPERATIONS)
@pytest.mark.filterwarnings("ignore::sparseshare.client.SparseShareWarning")
@pytest.mark.parametrize(("nodes", "stragglers"), [(4, 1), pytest.param(6, 2, marks=pytest.mark.long)])
@pytest.mark.parametrize("seed", range(SEED, SEED + RUNS))
def test_nothing_is_wrong_or_lost_and_no_node_is_sent_two_slots(network, nodes, stragglers, seed):
    with Rig(nodes) as rig:
        soak = Soak(rig, network, stragglers, f"{seed} {nodes}")
        try:
            for _ in range(OPERATIONS):
                soak.step(fault_every=min(4, OPERATIONS // len(FAULTS)))
            soak.revive()
            soak.repair()
            for name in NAMES:
                soak.get(name)
            assert soak.client.verify().ok
        finally:
            soak.client.close()
    print(f"\nseed {seed}: {soak.operations} operations, {soak.faults.total()} faults", dict(soak.faults))
    assert set(soak.faults) == set(FAULTS)
    slots = soak.wiretap.slots_sent()
    assert len(slots) > OPERATIONS / 2
    assert [where for where, possible in slots.items() if not possible] == []
