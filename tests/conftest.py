import os
import uuid
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from harness import Rig, Tap, running
from network import Network
from sparseshare.client import Client
from sparseshare.core.util import effort

# Tests run side by side, and these libraries' idle threads would spin against each other.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

PATIENT = 100
"""A time-out under which no healthy node of a busy machine is taken for a slow one."""


@pytest.fixture(scope="session")
def cluster():
    """Four nodes that many tests share. A test may damage its own matrices, but not stop a node."""
    with Rig(4) as rig:
        yield rig


@pytest.fixture
def client(cluster):
    with Client(cluster.addresses, timeout=PATIENT) as connected:
        yield connected


@pytest.fixture
def name():
    return uuid.uuid4().hex


@pytest.fixture
def start():
    """Starts a cluster for this test alone, and gives it with a client."""
    with ExitStack() as stack:

        def started(nodes=4, options=(), timeout=10):
            rig = stack.enter_context(Rig(nodes, options=options))
            return rig, stack.enter_context(Client(rig.addresses, timeout=timeout))

        yield started


@pytest.fixture
def tap():
    """Puts a recording proxy before each address, and gives them with a client that goes through them."""
    with ExitStack() as stack:

        def tapped(addresses, timeout=PATIENT):
            taps = [stack.enter_context(closing(Tap(address))) for address in addresses]
            return taps, stack.enter_context(Client([each.address for each in taps], timeout=timeout))

        yield tapped


@pytest.fixture
def network():
    with closing(Network()) as made:
        yield made


@pytest.fixture(scope="session")
def dealer(tmp_path_factory):
    with running(tmp_path_factory.mktemp("dealer") / "log", "dealer") as address:
        yield address


@pytest.fixture(scope="session")
def samples():
    if not os.environ.get("SPARSESHARE_SAMPLES"):
        pytest.skip("SPARSESHARE_SAMPLES is not set")
    return Path(os.environ["SPARSESHARE_SAMPLES"])


@pytest.fixture(params=["plain", "compiled"])
def either_way(request, monkeypatch):
    """This process takes the kernels that large matrices get, or none of them."""
    for threshold in ("LARGE", "BREAK_EVEN"):
        monkeypatch.setattr(effort, threshold, 0 if request.param == "compiled" else 2**62)
