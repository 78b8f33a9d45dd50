"""The connection to one server, and what is known of its health."""

import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any

import grpc

from sparseshare.client._cluster.pace import Bench
from sparseshare.client._cluster.pulse import Pulse
from sparseshare.client._settings import Endpoint
from sparseshare.client._util.log import log
from sparseshare.client._util.text import printable
from sparseshare.core.errors import SparseShareError
from sparseshare.v1 import storage_pb2, storage_pb2_grpc
from sparseshare.v1.transport import COMMON_OPTIONS, NODE_ID_KEY, is_loopback
from sparseshare.v1.wire import parse_chunks, parse_vectors

Code = grpc.StatusCode

_OPTIONS = (
    *COMMON_OPTIONS,
    # A shared pool would hand a new channel the back-off of an old one.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.max_reconnect_backoff_ms", 2_000),
    ("grpc.enable_retries", 0),
    # Left to itself, gRPC widens the window of a stream that is read slowly, and memory grows with it.
    ("grpc.http2.bdp_probe", 0),
    ("grpc.http2.lookahead_bytes", 2 << 20),
)
NEARBY = (("grpc.keepalive_timeout_ms", 20_000), ("grpc.http2.ping_timeout_ms", 20_000))
"""For a dealer, which runs beside its client, and whose calls only gRPC's pings watch over."""

_grpc_process: int | None = None


def is_forked() -> bool:
    return _grpc_process not in (None, os.getpid())


def check_process() -> None:
    """gRPC's threads do not survive a fork, and a call in the child would hang."""
    global _grpc_process
    if is_forked():
        raise SparseShareError(
            "this process was forked after its parent had used gRPC, which cannot work in it: start "
            "workers with 'spawn' or 'forkserver' (in a DataLoader, multiprocessing_context='spawn')"
        )
    _grpc_process = os.getpid()


@dataclass(frozen=True)
class Failure:
    code: grpc.StatusCode
    reason: str

    @property
    def is_silence(self) -> bool:
        """The node was not reached, as opposed to having answered with an error."""
        return self.code in (Code.UNAVAILABLE, Code.DEADLINE_EXCEEDED)

    @property
    def is_full(self) -> bool:
        """Its disk or quota is. A node that is busy or short of memory gives the same code."""
        return self.code == Code.RESOURCE_EXHAUSTED and self.reason.endswith(" is full")

    @classmethod
    def of(cls, error: Any) -> "Failure":
        if not isinstance(error, grpc.RpcError):
            return cls(Code.DATA_LOSS, str(error))
        code, detail = error.code(), printable((error.details() or "")[:300])
        if code == Code.DEADLINE_EXCEEDED:
            return SILENT
        if code != Code.UNAVAILABLE:
            return cls(code, detail or code.name)
        return _REFUSED if "refused" in detail else cls(code, f"down: {detail}")


SILENT = Failure(Code.DEADLINE_EXCEEDED, "no answer in time")
_REFUSED = Failure(Code.UNAVAILABLE, "connection refused")


class Peer:
    def __init__(
        self,
        endpoint: Endpoint,
        credentials: tuple[bytes, bytes, bytes] | None,
        timeout: float,
        options: Sequence[tuple[str, Any]] = (),
    ) -> None:
        self.address = endpoint.address
        self._dial = partial(_dial, endpoint, credentials, options)
        self.pulse = Pulse(self.address, timeout, self._dial)
        self.reads = Bench()
        self.format = 1
        """The newest that it said it reads."""
        self.endpoint, self._credentials, self._timeout = endpoint, credentials, timeout
        self._lock = threading.Lock()
        self._connection: tuple[grpc.Channel, storage_pb2_grpc.StorageServiceStub] | None = None

    def __repr__(self) -> str:
        return self.address

    @property
    def channel(self) -> grpc.Channel:
        return self._connect()[0]

    @property
    def stub(self) -> storage_pb2_grpc.StorageServiceStub:
        return self._connect()[1]

    def store_serialized(self) -> Any:
        """Store, for messages that are serialized once and sent to several nodes."""
        return self.channel.stream_unary(
            "/sparseshare.v1.StorageService/Store", response_deserializer=storage_pb2.StoreResponse.FromString
        )

    def multiply_serialized(self) -> Any:
        return self.channel.stream_stream(
            "/sparseshare.v1.StorageService/Multiply",
            response_deserializer=partial(parse_vectors, storage_pb2.MultiplyResponse, "products"),
        )

    def retrieve(self, request: storage_pb2.RetrieveRequest) -> Any:
        """Retrieve, with chunks that are views of their messages."""
        return self.channel.unary_stream(
            "/sparseshare.v1.StorageService/Retrieve",
            storage_pb2.RetrieveRequest.SerializeToString,
            partial(parse_chunks, storage_pb2.RetrieveResponse),
        )(request)

    @property
    def suspect(self) -> bool:
        """Lately silent or slow, and so the last to be read from."""
        return self.pulse.is_overdue or self.reads.is_sitting_out

    def answered(self, round_trip: float | None = None) -> None:
        self.pulse.answered()
        if round_trip is not None:
            self.pulse.round_trip = round_trip

    def failed(self, error: Any, method: str) -> Failure:
        failure = Failure.of(error)
        if failure.code == Code.UNAVAILABLE and failure != _REFUSED:
            from sparseshare.client._cluster.trust import explain_refusal  # X.509 is slow to import.

            cause = explain_refusal(
                self.endpoint, self._credentials, error.details() or "", self._timeout / 2
            )
            failure = Failure(failure.code, cause or failure.reason)
        log.warning("%s failed in %s: %s", self, method, failure.reason)
        if failure.is_silence:
            self.redial()
        return failure

    def gave_up(self, method: str) -> Failure:
        log.warning(
            "%s is down: it has neither answered %s nor moved bytes within the time-out", self, method
        )
        self.redial()
        return SILENT

    def redial(self) -> None:
        """A new channel dials at once, so a node that is back is not held to gRPC's back-off."""
        with self._lock:
            self._connection = None

    def close(self) -> None:
        with self._lock:
            connection, self._connection = self._connection, None
        if _grpc_process == os.getpid():
            self.pulse.close()
            if connection:
                connection[0].close()

    def _connect(self) -> tuple[grpc.Channel, storage_pb2_grpc.StorageServiceStub]:
        check_process()
        with self._lock:
            if self._connection is None:
                channel = self._dial()
                self._connection = channel, storage_pb2_grpc.StorageServiceStub(channel)
            return self._connection


def _dial(
    endpoint: Endpoint, credentials: tuple[bytes, bytes, bytes] | None, own: Sequence[tuple[str, Any]]
) -> grpc.Channel:
    # The scheme is spelled out so that a host named "unix" is still a host.
    target, options = f"dns:///{endpoint.address}", dict([*_OPTIONS, *own])
    # One proxy would carry every node's shares, which without TLS it could read.
    if credentials is None or is_loopback(endpoint.address):
        options["grpc.enable_http_proxy"] = 0
    if credentials is None:
        return grpc.insecure_channel(target, list(options.items()))
    if endpoint.name:
        options["grpc.ssl_target_name_override"] = endpoint.name
    authority, key, certificate = credentials
    tls = grpc.ssl_channel_credentials(authority, key, certificate)
    return grpc.secure_channel(target, tls, list(options.items()))


def call_node(
    method: Callable[[Iterator[Any]], Any], node_id: str, begin: Any, payload: Iterator[Any]
) -> Any:
    """Start a streaming call whose payload is held back until the node has said who it is."""
    started: Future[Any] = Future()

    def requests() -> Iterator[Any]:
        yield begin
        if (NODE_ID_KEY, node_id) in (started.result().initial_metadata() or ()):
            yield from payload

    started.set_result(method(requests()))
    return started.result()


def describe(failures: Mapping[Peer, Failure]) -> str:
    """The nodes, grouped by what went wrong."""
    by_reason: dict[str, list[str]] = {}
    for peer, failure in failures.items():
        by_reason.setdefault(failure.reason, []).append(peer.address)
    return "; ".join(f"{', '.join(sorted(nodes))} ({reason})" for reason, nodes in by_reason.items())
