"""Real servers behind the generated stubs, and the requests that write a version to one node."""

import re
import threading
import time
import urllib.request
from contextlib import contextmanager

import grpc
import numpy as np
import pytest
from grpc_health.v1.health_pb2_grpc import HealthStub

from harness import NO_PROXY, random_matrix
from sparseshare.client._cluster.local import ServerProcess, stop_all
from sparseshare.core.format.headers import Destination
from sparseshare.core.format.names import new_version
from sparseshare.core.matrix.adapters import as_source
from sparseshare.core.policy import Policy
from sparseshare.core.shares.chunks import Tally
from sparseshare.core.sharing.encoder import Encoder, Written
from sparseshare.v1 import shares_pb2
from sparseshare.v1 import storage_pb2 as pb
from sparseshare.v1.dealer_pb2_grpc import DealerServiceStub
from sparseshare.v1.storage_pb2_grpc import StorageServiceStub

Code = grpc.StatusCode
PATIENCE = 60


def connect(address):
    return grpc.insecure_channel(address, [*NO_PROXY, ("grpc.use_local_subchannel_pool", 1)])


@contextmanager
def refused(code, complaint=""):
    with pytest.raises(grpc.RpcError) as caught:
        yield
    assert caught.value.code() == code, caught.value.details()
    assert complaint in caught.value.details()


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "the condition never came to hold"
        time.sleep(0.02)


@contextmanager
def held_open(method, requests):
    """A call whose stream of requests does not end. It is cancelled on the way out."""
    released = threading.Event()

    def stream():
        yield from requests
        released.wait(PATIENCE)

    call = method(stream())
    try:
        yield call
    finally:
        call.cancel()
        released.set()


class Server:
    def __init__(self, folder, role, *options):
        self.folder, self.log = folder, folder.with_suffix(".log")
        data = ["--data", str(folder)] if role == "node" else []
        self._server = ServerProcess([role, "--listen", "127.0.0.1:0", *data, *options], self.log)
        self.process, self.address = self._server.process, self._server.wait_for_address()
        self.channel = connect(self.address)
        self.stub = (StorageServiceStub if data else DealerServiceStub)(self.channel)
        self.health = HealthStub(self.channel)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.channel.close()
        stop_all([self._server])

    def identify(self):
        return self.stub.Identify(pb.IdentifyRequest())

    def files(self):
        return set((self.folder / "shares").iterdir())

    def holdings(self, name):
        return list(self.stub.Stat(pb.StatRequest(name=name)).listing.holdings)

    def metrics(self):
        address = re.findall(r"metrics on (\S+)", self.log.read_text())[-1]
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://{address}") as page:
            samples = (line.rpartition(" ") for line in page.read().decode().splitlines() if line[0] != "#")
            return {sample: float(value) for sample, _, value in samples}


class Writing:
    """One version of a matrix on four nodes, as slot 0 is sent it."""

    def __init__(self, node, name, generation=1, matrix=None, **policy):
        self.stub, self.node_id = node.stub, node.identify().node_id
        self.key = {"name": name, "version": new_version(generation)}
        source, written = as_source(random_matrix() if matrix is None else matrix), Written()
        encoder = Encoder(source.shape, source.dtype, source.density, Policy(**policy), 4)
        self.every_chunk = list(encoder.encode_all([source], written, b""))
        self.chunks = [each for each in self.every_chunk if 0 in encoder.placement.holders(each.sub_share)]
        to = Destination(**self.key, node_ids=[self.node_id, "", "", ""], addresses=[""] * 4)
        self.opened = encoder.seal(to, written, b"")
        self.size = sum(chunk.size for chunk in self.chunks)

    def upload(self, chunks=None, **begin):
        requests, tally = [pb.StoreRequest(begin={"node_id": self.node_id, **self.key, **begin})], Tally()
        for chunk in self.chunks if chunks is None else chunks:
            tally.add(chunk)
            requests.append(pb.StoreRequest(chunk=chunk.fields()))
        return [*requests, pb.StoreRequest(end=tally.fields())]

    def store(self, chunks=None, **begin):
        self.stub.Store(iter(self.upload(chunks, **begin)))
        return self

    def preparation(self, **changes):
        request = {"node_id": self.node_id, "header": vars(self.opened.header(0)), "chunks": len(self.chunks)}
        return pb.PrepareRequest(**request | changes)

    def prepare(self, **changes):
        self.stub.Prepare(self.preparation(**changes))
        return self

    def commit(self, token=None):
        self.stub.Commit(pb.CommitRequest(**self.key, commit_token=token or self.opened.commit_token))
        return self

    def write(self):
        return self.store().prepare().commit()

    def delete(self, **options):
        self.stub.Delete(pb.DeleteRequest(**self.key, **options))

    def retrieve(self, **options):
        return [answer.chunk for answer in self.stub.Retrieve(pb.RetrieveRequest(**self.key, **options))]

    def multiply(self, words, kind=shares_pb2.KIND_PADDED, number=0, **begin):
        request = pb.MultiplyRequest(
            begin={"node_id": self.node_id, **self.key, "vectors": 1, **begin},
            operands=[{"sub_share": {"kind": kind, "number": number}, "words": words.tobytes()}],
        )
        pieces = (piece.words for answer in self.stub.Multiply(iter([request])) for piece in answer.products)
        return np.frombuffer(b"".join(pieces), "<u8")

    def padded_words(self, columns):
        """Sub-share 0 of A+R as a dense matrix, where it is a single chunk."""
        (chunk,) = (each for each in self.chunks if each.sub_share == (shares_pb2.KIND_PADDED, 0))
        entries, cells = chunk.decode(), np.zeros(chunk.span, "uint64")
        cells[entries.offsets] = entries.planes[1]  # The low word of the fixed point.
        return cells.reshape(-1, columns)


def messages(chunks):
    """As Retrieve gives them."""
    ordered = sorted(chunks, key=lambda chunk: (chunk.sub_share, chunk.block, chunk.piece))
    return [shares_pb2.Chunk(**chunk.fields()) for chunk in ordered]
