"""The safety rules, over every mix of node states on small clusters."""

from functools import cache
from itertools import combinations_with_replacement, product

import pytest

from sparseshare.client._cluster.cluster import Replies
from sparseshare.client._cluster.peers import SILENT
from sparseshare.client._versions.survey import Survey
from sparseshare.client._versions.verdict import Outcome, Roll, Sighting, Standing, decide
from sparseshare.core.format.headers import Destination, seal_deletion
from sparseshare.v1 import shares_pb2
from sparseshare.v1 import storage_pb2 as pb

OLD, NEW = (f"{generation:016x}-{0:032x}" for generation in (1, 2))
DISKS = {
    "current": {NEW: True},
    "stale": {OLD: True},  # It missed the write, or was restored from before it.
    "restored mid-write": {OLD: True, NEW: False},
    "restored from before the name": {},
    "wiped": None,
}
"""The versions that a node holds, and whether each is committed. A wiped node has a new identity too."""
REACHES = ("heard", "pending", "down")
ANSWERS = (Outcome.ANSWER, Outcome.WARN_CLAIMED, Outcome.WARN_UNHEARD)


@cache
def listing(nodes, slot, disk):
    identities, found = [f"{each + 1:032x}" for each in range(nodes)], pb.Listing(name="m")
    for version, is_committed in (DISKS[disk] or {}).items():
        opened = written(tuple(identities), version)
        found.holdings.add(
            version=version,
            header=shares_pb2.Header(**vars(opened.header(slot))),
            commit_token=opened.commit_token if is_committed else None,
        )
    return f"f{slot + 1:031x}" if disk == "wiped" else identities[slot], found


@cache
def written(identities, version):
    return seal_deletion(Destination("m", version, identities, identities))


@cache
def verdict(heard, pending, down, vouchers=2):
    """From real headers. `heard` is each answering node's disk. Which node has which does not matter."""
    nodes = len(heard) + pending + down
    answers = {slot: listing(nodes, slot, disk) for slot, disk in enumerate(heard)}
    silent = range(len(heard), nodes)
    rest = Replies(pending=set(silent[:pending]), failed=dict.fromkeys(silent[pending:], SILENT))
    return Survey.of("m", answers, rest, vouchers).verdict


def mixes(nodes):
    """Each mix: all the disks, its verdict, and the verdict if every node had been heard."""
    for mix in combinations_with_replacement(list(product(DISKS, REACHES)), nodes):
        disks, reaches = zip(*mix, strict=True)
        heard = tuple(disk for disk, reach in mix if reach == "heard")
        found = verdict(heard, reaches.count("pending"), reaches.count("down"))
        yield disks, reaches, found, verdict(disks, 0, 0)


def is_provable(disks):
    """By hand: two headers open the new version, and one token shows that it was committed."""
    return "current" in disks and disks.count("current") + disks.count("restored mid-write") >= 2


SIZES = pytest.mark.parametrize("nodes", range(2, 7))


@SIZES
def test_a_provable_write_is_never_rolled_back_in_silence(nodes):
    for disks, reaches, found, whole in mixes(nodes):
        assert (whole.current == NEW) == is_provable(disks)
        if found.outcome is Outcome.ANSWER:
            assert found.current == whole.current, (disks, reaches)
            if found.current:  # Nor could the disks that wiped nodes once had prove a later one.
                assert sum(d == "wiped" or r != "heard" for d, r in zip(disks, reaches, strict=True)) < 2


@SIZES
def test_a_sign_of_a_later_commit_is_never_answered_over_while_a_node_is_silent(nodes):
    for disks, reaches, found, _ in mixes(nodes):
        if ("current", "heard") in zip(disks, reaches, strict=True) and found.current != NEW:
            allowed = {Outcome.WARN_CLAIMED} if set(reaches) == {"heard"} else set()
            assert found.outcome not in set(ANSWERS) - allowed, (disks, reaches)


@SIZES
def test_a_node_that_may_yet_answer_causes_neither_a_warning_nor_a_refusal(nodes):
    for _, reaches, found, _ in mixes(nodes):
        if "pending" in reaches:
            assert found.outcome in (Outcome.ANSWER, Outcome.WAIT)
        else:
            assert found.outcome is not Outcome.WAIT


@SIZES
def test_nothing_is_removable_that_a_silent_node_or_a_missing_disk_might_vouch_for(nodes):
    for disks, reaches, found, whole in mixes(nodes):
        assert whole.current not in found.removable, (disks, reaches)
        if NEW in found.removable:
            assert set(reaches) == {"heard"}
            assert "wiped" not in disks
        if found.current == NEW and found.outcome in ANSWERS:
            assert (OLD in found.removable) == any(
                OLD in (DISKS[disk] or {})
                for disk, reach in zip(disks, reaches, strict=True)
                if reach == "heard"
            )


@pytest.mark.parametrize("nodes", range(3, 9))
@pytest.mark.parametrize("disk", ["current", "stale", "restored from before the name"])
def test_one_silent_node_does_not_hold_up_nodes_that_agree(nodes, disk):
    for pending, down in ((1, 0), (0, 1)):
        assert verdict((disk,) * (nodes - 1), pending, down).outcome is Outcome.ANSWER


def test_nodes_that_are_not_listed_count_as_silent():
    written_to_six = [Sighting(OLD, Standing.COMMITTED, 2, nodes=6, quorum=4)]
    outcomes = [decide(written_to_six, Roll(heard, 0, 0)).outcome for heard in (2, 4, 5)]
    assert outcomes == [Outcome.REFUSE_TOO_FEW, Outcome.WARN_UNHEARD, Outcome.ANSWER]


def test_a_damaged_copy_may_go_only_if_the_others_hold_everything():
    current = [Sighting(NEW, Standing.COMMITTED, 4, nodes=4, quorum=3)]
    assert decide(current, Roll(4, 0, 0), whole_slots=3).removable == {NEW}
    assert not decide(current, Roll(4, 0, 0), whole_slots=2).removable
    assert not decide(current, Roll(3, 0, 1), whole_slots=3).removable


@SIZES
def test_a_reader_that_wants_more_vouchers_removes_no_write_that_two_can_prove(nodes):
    for disks in filter(is_provable, combinations_with_replacement(DISKS, nodes)):
        assert NEW not in verdict(disks, 0, 0, vouchers=3).removable, disks
