"""Prometheus metrics. They count calls and bytes, and carry no names of matrices."""

from collections.abc import Callable, Mapping

from sparseshare.core.errors import InvalidInputError
from sparseshare.core.util.extras import require
from sparseshare.server._rpc.calls import Observer, log
from sparseshare.v1.transport import split_address

Gauges = Mapping[str, tuple[str, Callable[[], float]]]


def serve_metrics(address: str, gauges: Gauges) -> Observer:
    prometheus = require("prometheus_client", "metrics")
    calls = prometheus.Counter("sparseshare_calls", "Finished calls", ["method", "code"])
    durations = prometheus.Histogram("sparseshare_call_seconds", "How long calls took", ["method"])
    for name, (meaning, read) in gauges.items():
        prometheus.Gauge(f"sparseshare_{name}", meaning).set_function(read)
    try:
        host, port = split_address(address)
        server, _ = prometheus.start_http_server(port, host)
    except (ValueError, OSError) as error:
        raise InvalidInputError(f"cannot serve metrics on {address}: {error}") from None
    log.info("metrics on %s:%d", host, server.server_port)

    def observe(method: str, code: str, seconds: float) -> None:
        calls.labels(method, code).inc()
        durations.labels(method).observe(seconds)

    return observe
