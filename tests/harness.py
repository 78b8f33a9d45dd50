"""Matrices to store, and real nodes that can be damaged, watched and slowed."""

import shutil
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace

import grpc
import numpy as np
import psutil
from google.protobuf.message_factory import GetMessageClass
from scipy import sparse

import forking
from sparseshare.client import LocalCluster
from sparseshare.client._cluster.local import ServerProcess, stop_all
from sparseshare.core.shares.chunks import parse_frame
from sparseshare.v1 import storage_pb2

NO_PROXY = [("grpc.enable_http_proxy", 0)]


def random_matrix(shape=(60, 50), density=0.1, dtype="float64", seed=0):
    rng = np.random.default_rng(seed)
    matrix = sparse.random_array(shape, density=density, rng=rng, format="csr")
    values = rng.normal(size=matrix.nnz) if np.dtype(dtype).kind in "fc" else rng.integers(1, 100, matrix.nnz)
    return sparse.csr_array((values.astype(dtype), matrix.indices, matrix.indptr), shape=shape)


def is_same(got, expected):
    """Bit for bit, for a canonical CSR or a numpy array."""
    if (got.shape, got.dtype, sparse.issparse(got)) != (
        expected.shape,
        expected.dtype,
        sparse.issparse(expected),
    ):
        return False
    if not sparse.issparse(expected):
        return got.tobytes() == expected.tobytes()
    return (
        np.array_equal(got.indptr, expected.indptr)
        and np.array_equal(got.indices, expected.indices)
        and got.data.tobytes() == expected.data.tobytes()
    )


def described(matrix):
    """The shape, the dtype, and the bytes of each non-zero by position."""
    if sparse.issparse(matrix):
        coo = matrix.tocoo()
        cells = zip(np.ravel_multi_index(coo.coords, coo.shape).tolist(), coo.data, strict=True)
    else:
        cells = enumerate(matrix.ravel())
    entries = {at: value.tobytes() for at, value in cells if any(value.tobytes())}
    return list(matrix.shape), matrix.dtype.name, entries


@contextmanager
def running(log, *arguments):
    """A `sparseshare-server` process on a free loopback port. Gives its address."""
    server = ServerProcess([*map(str, arguments), "--listen", "127.0.0.1:0"], log)
    try:
        yield server.wait_for_address()
    finally:
        stop_all([server])


def _is_running(thread):
    try:
        return psutil.Process(thread.id).status() != psutil.STATUS_STOPPED
    except psutil.NoSuchProcess:
        return False


class _ForkedServer(ServerProcess):
    def __init__(self, arguments, log):
        self._log, self.process = log, forking.Forked(arguments, log)


class Rig(LocalCluster):
    """A cluster whose disks a test can read and damage."""

    def _process(self, arguments, log):
        if not forking.has_this_source():
            return super()._process(arguments, log)
        return _ForkedServer(list(map(str, arguments)), log)

    @contextmanager
    def catalogue(self, node):
        with closing(sqlite3.connect(self.folder(node) / "catalogue.sqlite")) as db, db:
            yield db

    def files(self, node, name=None):
        if name is None:
            return sorted((self.folder(node) / "shares").iterdir())
        query = "SELECT file FROM files JOIN versions ON id = version_id WHERE name = ? ORDER BY part"
        with self.catalogue(node) as db:
            return [self.folder(node) / "shares" / file for (file,) in db.execute(query, (name,))]

    def located(self, node, name):
        query = """SELECT file, offset, size FROM chunks JOIN versions ON id = version_id WHERE name = ?
                   ORDER BY kind, number, block, piece"""
        with self.catalogue(node) as db:
            rows = db.execute(query, (name,)).fetchall()
        for file, offset, size in rows:
            path = self.folder(node) / "shares" / file
            with path.open("rb") as source:
                source.seek(offset)
                yield path, offset, parse_frame(source.read(size))

    def chunks(self, node, name):
        return [chunk for *_, chunk in self.located(node, name)]

    def log(self, node):
        return self.folder(node).with_suffix(".log").read_text()

    def rot(self, node, name):
        """Flip a bit every hundred bytes."""
        for path in self.files(node, name):
            data = np.fromfile(path, np.uint8)
            data[7::100] += 1
            data.tofile(path)

    def truncate(self, node, name):
        for path in self.files(node, name):
            path.write_bytes(path.read_bytes()[:50])

    def forge(self, node, name):
        """Alter values as a dishonest node would, with every checksum made right again."""
        for path, offset, chunk in list(self.located(node, name)):
            planes = tuple(bytes([plane[0] ^ 1, *plane[1:]]) if plane else plane for plane in chunk.planes)
            forged = replace(replace(chunk, planes=planes).sealed(bytes(32)), tag=chunk.tag)
            with path.open("r+b") as target:
                target.seek(offset)
                target.writelines(forged.frame())
            with self.catalogue(node) as db:
                db.execute(
                    "UPDATE chunks SET checksum = ? WHERE checksum = ?", (forged.checksum, chunk.checksum)
                )

    def alter_header(self, node, name):
        change = "UPDATE versions SET manifest = replace(manifest, ?, ?) WHERE name = ?"
        with self.catalogue(node) as db:
            db.execute(change, ('"dtype":"float64"', '"dtype":"int64"', name))

    def replace_node(self, node):
        """A new, empty node at the same address."""
        self.kill(node)
        shutil.rmtree(self.folder(node))
        self.restart(node)

    def add_node(self):
        """One more empty node, at a new address. Gives its index."""
        node = len(self.addresses)
        self._servers.append(self._launch(node, "127.0.0.1:0"))
        self.addresses.append(self._servers[node].wait_for_address())
        return node

    def back_up(self, node):
        """A snapshot of a running node, in place of its last one."""
        shutil.rmtree(self._backup(node), ignore_errors=True)
        self.freeze(node)
        try:
            while any(map(_is_running, psutil.Process(self.pid(node)).threads())):
                time.sleep(0.001)
            shutil.copytree(self.folder(node), self._backup(node))
        finally:
            self.thaw(node)

    def restore(self, node):
        self.kill(node)
        shutil.rmtree(self.folder(node))
        shutil.copytree(self._backup(node), self.folder(node))
        self.restart(node)

    def _backup(self, node):
        return self.folder(node).with_suffix(".backup")


class Tap(grpc.GenericRpcHandler):
    """A proxy in front of a real node. It records messages, and hooks can delay, alter or refuse them."""

    def __init__(self, target):
        self.requests = []
        self.responses = []
        self.on_request = self.on_response = lambda method, message, context: None
        self.point_at(target)
        self._server = grpc.server(ThreadPoolExecutor(32), [self])
        self.address = f"127.0.0.1:{self._server.add_insecure_port('127.0.0.1:0')}"
        self._server.start()

    def point_at(self, target):
        self._channel = grpc.insecure_channel(target, [*NO_PROXY, ("grpc.use_local_subchannel_pool", 1)])

    def close(self):
        self._server.stop(0).wait()
        self._channel.close()

    def sent(self, method):
        return [message for name, message in self.requests if name == method]

    def chunks(self):
        """All that the node was sent to store."""
        carried = ([each.chunk] if each.HasField("chunk") else each.batch for each in self.sent("Store"))
        return [chunk for some in carried for chunk in some]

    def service(self, details):
        method = details.method.rpartition("/")[2]
        descriptor = storage_pb2.DESCRIPTOR.services_by_name["StorageService"].methods_by_name[method]
        request_type, response_type = map(GetMessageClass, (descriptor.input_type, descriptor.output_type))

        def forward(requests, context):
            def watched():
                try:
                    for request in requests:
                        self.requests.append((method, request))
                        self.on_request(method, request, context)
                        if method == "Store" and request.HasField("prepare"):  # It stands for that call.
                            self.requests.append(("Prepare", request.prepare))
                            self.on_request("Prepare", request.prepare, context)
                        yield request
                except grpc.RpcError:
                    return

            call = self._channel.stream_stream(
                details.method, request_type.SerializeToString, response_type.FromString
            )
            try:
                responses = call(watched() if descriptor.client_streaming else iter(list(watched())))
                if metadata := responses.initial_metadata():
                    context.send_initial_metadata(metadata)
                for response in responses:
                    self.on_response(method, response, context)
                    self.responses.append((method, response))
                    yield response
            except grpc.RpcError as error:
                context.abort(error.code(), error.details())

        return grpc.stream_stream_rpc_method_handler(
            forward, request_type.FromString, response_type.SerializeToString
        )
