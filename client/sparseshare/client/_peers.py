"""The connection to one server, and what is known of its health."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import grpc

from sparseshare.client._settings import Endpoint
from sparseshare.client._text import printable
from sparseshare.core.errors import SparseShareError
from sparseshare.v1 import storage_pb2, storage_pb2_grpc
from sparseshare.v1.transport import COMMON_OPTIONS, MAX_MESSAGE_BYTES, NODE_ID_KEY, is_loopback

Code = grpc.StatusCode

_OPTIONS = (
    *COMMON_OPTIONS,
    # A shared pool would hand a new channel the back-off of an old one.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.max_reconnect_backoff_ms", 2_000),
    ("grpc.enable_retries", 0),
    # Left to itself, gRPC widens the window of a stream that is read slowly, and memory grows with it.
    ("grpc.http2.bdp_probe", 0),
    ("grpc.http2.lookahead_bytes", MAX_MESSAGE_BYTES),
)
_SILENT_SECONDS = 30
_LONGEST_PENALTY = 300

_grpc_process: int | None = None


def check_process() -> None:
    """gRPC's threads do not survive a fork, and a call in the child would hang."""
    global _grpc_process
    if _grpc_process not in (None, os.getpid()):
        raise SparseShareError(
            "this process was forked after its parent had used gRPC, which cannot work in it: start "
            "workers with 'spawn' or 'forkserver' (in a DataLoader, multiprocessing_context='spawn')"
        )
    _grpc_process = os.getpid()


@dataclass(frozen=True)
class Failure:
    code: grpc.StatusCode
    reason: str

    @classmethod
    def of(cls, error: Any) -> "Failure":
        if not isinstance(error, grpc.RpcError):
            return cls(Code.DATA_LOSS, str(error))
        code, detail = error.code(), printable((error.details() or "")[:300])
        if code == Code.DEADLINE_EXCEEDED:
            return SILENT
        if code != Code.UNAVAILABLE:
            return cls(code, detail or code.name)
        if "refused" in detail:
            return cls(code, "connection refused")
        if any(word in detail.lower() for word in ("ssl", "tls", "certificate", "peer name")):
            return cls(code, f"TLS failed: {detail}")
        return cls(code, f"down, or it refused this client's certificate or lack of one: {detail}")


SILENT = Failure(Code.DEADLINE_EXCEEDED, "no answer in time")


class Peer:
    def __init__(self, endpoint: Endpoint, credentials: tuple[bytes, bytes, bytes] | None) -> None:
        self.address = endpoint.address
        self._endpoint, self._credentials = endpoint, credentials
        self._lock = threading.Lock()
        self._connection: tuple[grpc.Channel, storage_pb2_grpc.StorageServiceStub] | None = None
        self._silent_until = self._slow_until = 0.0
        self._strikes = 0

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

    @property
    def suspect(self) -> bool:
        """Lately silent or slow, and so the last to be chosen."""
        return self.silent or time.monotonic() < self._slow_until

    @property
    def silent(self) -> bool:
        """It has let a call go unanswered, so the next one does not wait for it as long."""
        return time.monotonic() < self._silent_until

    def answered(self) -> None:
        self._silent_until = 0

    def fell_silent(self) -> None:
        self._silent_until = time.monotonic() + _SILENT_SECONDS

    def kept_up(self) -> None:
        self._strikes = 0

    def fell_behind(self) -> None:
        """Each further time, it is passed over for twice as long."""
        self._strikes = min(self._strikes + 1, 10)
        self._slow_until = time.monotonic() + min(2.0 * 2**self._strikes, _LONGEST_PENALTY)

    def failed(self, error: Any) -> Failure:
        failure = Failure.of(error)
        if failure.code == Code.UNAVAILABLE:
            # A new channel dials at once, so a node that is back is not held to gRPC's back-off.
            with self._lock:
                self._connection = None
        return failure

    def close(self) -> None:
        with self._lock:
            connection, self._connection = self._connection, None
        if connection and _grpc_process == os.getpid():
            connection[0].close()

    def _connect(self) -> tuple[grpc.Channel, storage_pb2_grpc.StorageServiceStub]:
        check_process()
        with self._lock:
            if self._connection is None:
                channel = self._dial()
                self._connection = channel, storage_pb2_grpc.StorageServiceStub(channel)
            return self._connection

    def _dial(self) -> grpc.Channel:
        # The scheme is spelled out so that a host named "unix" is still a host.
        target, options = f"dns:///{self.address}", list(_OPTIONS)
        if is_loopback(self.address):
            options.append(("grpc.enable_http_proxy", 0))
        if self._credentials is None:
            return grpc.insecure_channel(target, options)
        if self._endpoint.name:
            options.append(("grpc.ssl_target_name_override", self._endpoint.name))
        return grpc.secure_channel(target, grpc.ssl_channel_credentials(*self._credentials), options)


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
