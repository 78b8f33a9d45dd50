"""Running a gRPC server until it is told to stop."""

import os
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from sparseshare.core.errors import InvalidInputError
from sparseshare.server._rpc.access import Access
from sparseshare.server._rpc.calls import Calls, log
from sparseshare.server._rpc.metrics import Gauges, serve_metrics
from sparseshare.v1.transport import COMMON_OPTIONS, is_loopback, reuse_buffers

if TYPE_CHECKING:
    from sparseshare.server._rpc.tls import TlsFolder

_GRACE_SECONDS = 5
_POLL_SECONDS = 0.2
_OPTIONS = (
    *COMMON_OPTIONS,
    # By default a second server may bind the same port, and one of the two could be sent both shares.
    ("grpc.so_reuseport", 0),
    ("grpc.http2.min_ping_interval_without_data_ms", 5_000),
)


@dataclass(frozen=True)
class Listener:
    address: str
    tls: Path | None
    insecure: bool
    max_calls: int
    metrics: str | None
    parent_pid: int | None

    def read_tls(self) -> "TlsFolder | None":
        try:
            local = is_loopback(self.address)
            if self.tls is not None:
                from sparseshare.server._rpc.tls import TlsFolder  # Plaintext starts sooner without X.509.

                return TlsFolder(self.tls)
        except ValueError as error:
            raise InvalidInputError(str(error)) from None
        if not local and not self.insecure:
            raise InvalidInputError(
                f"{self.address} is not loopback, and whoever sees a client's traffic sees both shares: "
                "pass --tls with a folder from `sparseshare init`, or --insecure on a network that you trust"
            )
        return None


def serve(
    listener: Listener,
    service: str,
    register: Callable[[grpc.Server], None],
    gauges: Gauges,
    chore: tuple[float, Callable[[], None]] | None = None,
) -> None:
    """Serve until SIGTERM or SIGINT, and reload TLS on SIGHUP. `chore` is run every so many seconds."""
    tls = listener.read_tls()
    credentials = tls.credentials() if tls else None
    reuse_buffers()
    observe = serve_metrics(listener.metrics, gauges) if listener.metrics else None
    access = Access(tls)
    calls = Calls(access, listener.max_calls, observe)
    server = grpc.server(calls.pool, interceptors=[calls], options=_OPTIONS)
    register(server)
    checks = health.HealthServicer()
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    reflection.enable_server_reflection([service, health.SERVICE_NAME, reflection.SERVICE_NAME], server)
    checks.set(service, health_pb2.HealthCheckResponse.SERVING)
    try:
        address = listener.address
        port = (
            server.add_secure_port(address, credentials) if credentials else server.add_insecure_port(address)
        )
    except RuntimeError:
        raise InvalidInputError(f"cannot listen on {address}: it is in use, or not on this machine") from None

    # An Event would deadlock if the signal came while this thread held its lock. This queue is re-entrant.
    signals: SimpleQueue[int] = SimpleQueue()
    for signum in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(signum, lambda received, _: signals.put(received))
    server.start()
    address = f"{address.rpartition(':')[0]}:{port}"
    log.info("serving %s on %s %s", service, address, "with mutual TLS" if credentials else "in plaintext")
    if tls:
        tls.log_state()
    print(f"listening on {address}", flush=True)
    due = time.monotonic()
    # The kernel also sends SIGHUP to a frozen orphan, which then wakes and finds its parent gone.
    while (received := _next(signals)) in (None, signal.SIGHUP) and listener.parent_pid in (
        None,
        os.getppid(),
    ):
        if received and tls:
            tls.reload()
            access.expel_revoked()
            tls.log_state()
        elif received:
            log.info("SIGHUP changes nothing without --tls")
        if chore and time.monotonic() >= due:
            due = time.monotonic() + chore[0]
            try:
                chore[1]()
            except Exception as error:  # A failed clean-up must not take the data offline.
                log.error("clean-up failed: %s", type(error).__name__)
    log.info("stopping")
    checks.enter_graceful_shutdown()
    server.stop(_GRACE_SECONDS).wait()
    calls.close()


def _next(signals: SimpleQueue[int]) -> int | None:
    try:
        return signals.get(timeout=_POLL_SECONDS)
    except Empty:
        return None
