from contextlib import ExitStack
from itertools import count

import pytest

from sparseshare.v1.dealer_pb2_grpc import DealerServiceStub
from wire import Server, connect


@pytest.fixture(scope="session")
def node(tmp_path_factory):
    """A node that many tests share, each under its own names."""
    with Server(tmp_path_factory.mktemp("rpc") / "node", "node") as server:
        yield server


@pytest.fixture(scope="session")
def dealing(dealer):
    with connect(dealer) as channel:
        yield DealerServiceStub(channel)


@pytest.fixture
def launch(tmp_path):
    """Starts a server for this test alone."""
    numbers = count()
    with ExitStack() as stack:

        def launched(role, *options, folder=None):
            return stack.enter_context(Server(folder or tmp_path / f"{role}-{next(numbers)}", role, *options))

        yield launched
