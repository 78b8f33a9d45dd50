"""A reader that withstands more than one false node."""

import pickle

import pytest

from harness import Rig, is_same, random_matrix
from sparseshare.client import (
    Client,
    CorruptionError,
    InvalidInputError,
    NotFoundError,
    Policy,
    RedundancyWarning,
    UnavailableError,
)

TRUE, FORGED = random_matrix(seed=1), random_matrix(seed=2)


@pytest.fixture(scope="module")
def six():
    with Rig(6) as rig:
        yield rig


@pytest.fixture
def wary(six):
    with Client(six.addresses, colluders=2, timeout=100) as client:
        yield client


def forge(rig, name, matrix):
    """Two nodes write a later version among themselves, and give it the policy that two can satisfy."""
    with Client(rig.addresses[:2], timeout=100) as pair:
        for node in range(2):
            with rig.catalogue(node) as db:
                db.execute("DELETE FROM versions WHERE name = ?", (name,))
        for _ in range(3):
            pair.put(name, FORGED, Policy(scheme="packed"), overwrite=True)
        if matrix is None:
            pair.delete(name)


@pytest.mark.parametrize("forgery", [FORGED, None], ids=["overwrite", "deletion"])
def test_two_nodes_fool_a_reader_that_trusts_two_and_no_other(six, wary, name, forgery):
    wary.put(name, TRUE, Policy(scheme="packed", colluders=2, stragglers=2))
    forge(six, name, forgery)
    with Client(six.addresses, timeout=100) as trusting:
        if forgery is None:
            with pytest.raises(NotFoundError):
                trusting.get(name)
        else:
            assert is_same(trusting.get(name), FORGED)
    with pytest.warns(RedundancyWarning, match=f"{six.addresses[0]}.* claims a later version"):
        assert is_same(wary.get(name), TRUE)
    with pytest.warns(RedundancyWarning):
        assert name in wary.list()
    with pytest.warns(RedundancyWarning):  # It might be a true write that the others have lost, so it stays.
        assert "store or delete the matrix again" in str(wary.repair(name))
    wary.put(name, TRUE, Policy(scheme="packed", colluders=2), overwrite=True)
    assert wary.verify(name).ok
    assert is_same(Client(six.addresses).get(name), TRUE)


def test_two_nodes_cannot_invent_a_matrix(six, wary, name):
    forge(six, name, FORGED)
    with pytest.raises(CorruptionError, match="too few nodes"):
        wary.get(name)


def test_a_write_and_a_deletion_reach_more_nodes_than_may_collude(start):
    rig, _ = start(5)
    with Client(rig.addresses, colluders=3) as client:
        client.put("a", TRUE, Policy(scheme="packed", colluders=3))
        rig.kill(0)
        assert is_same(client.get("a"), TRUE)
        rig.kill(1)
        with pytest.raises(UnavailableError, match="takes 4 of 5"):
            client.delete("a")


@pytest.mark.parametrize("policy", [None, Policy(scheme="packed"), Policy(scheme="spread")])
def test_put_refuses_a_weaker_policy(six, wary, name, policy):
    with pytest.raises(InvalidInputError, match="withstands colluders=2, and the policy only 1"):
        wary.put(name, TRUE, policy)
    assert not any(six.files(node, name) for node in range(6))


def test_it_is_a_key_of_the_config_and_survives_pickling(six, tmp_path, name):
    config = tmp_path / "cluster.toml"
    config.write_text(f"nodes = {six.addresses}\ncolluders = 2\n")
    with pytest.raises(InvalidInputError, match="withstands colluders=2"):
        pickle.loads(pickle.dumps(Client.from_config(config))).put(name, TRUE)


@pytest.mark.parametrize("colluders", [0, 6, 1.5, True, None])
def test_a_number_that_no_version_could_meet_is_refused(six, colluders):
    with pytest.raises(InvalidInputError, match="from 1 to 5"):
        Client(six.addresses, colluders=colluders)
