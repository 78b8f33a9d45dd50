"""`sparseshare-server`. gRPC and numpy load only once a command runs."""

import logging
import sqlite3
import sys
from contextlib import closing
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sparseshare.core.errors import SparseShareError
from sparseshare.core.util.help_page import Command, Group
from sparseshare.core.util.sizes import parse_size

app = typer.Typer(
    cls=Group,
    help="Run a sparseshare storage node or dealer.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


class Level(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"


Listen = Annotated[str, typer.Option(metavar="HOST:PORT", help="Where to listen. Port 0 takes a free port.")]
Tls = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="A folder with ca.pem, cert.pem and key.pem. SIGHUP reloads it."),
]
Insecure = Annotated[bool, typer.Option("--insecure", help="Allow plaintext off loopback.")]
MaxCalls = Annotated[
    int,
    typer.Option(
        metavar="N", min=1, help="Calls beyond this many at once are refused. Health checks do not count."
    ),
]
Metrics = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Serve Prometheus metrics here.")]
LogLevel = Annotated[Level, typer.Option(metavar="LEVEL", help="For standard error: debug, info or warning.")]
ParentPid = Annotated[int | None, typer.Option(hidden=True, help="Stop once this is no longer the parent.")]


@app.command(
    cls=Command,
    epilog="Example:\n  sparseshare-server node --listen 127.0.0.1:7001 --data /var/lib/sparseshare",
)
def node(
    listen: Listen,
    data: Annotated[Path, typer.Option(metavar="DIR", help="The data folder. It is made if need be.")],
    tls: Tls = None,
    insecure: Insecure = False,
    quota: Annotated[
        str | None, typer.Option(metavar="SIZE", help="The most to store, such as 500GB.")
    ] = None,
    cache: Annotated[str, typer.Option(metavar="SIZE", help="Memory for decoded sub-shares.")] = "1GiB",
    abandon_after: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="When an unfinished write counts as abandoned.")
    ] = 3600,
    max_calls: MaxCalls = 256,
    metrics: Metrics = None,
    log_level: LogLevel = Level.INFO,
    parent_pid: ParentPid = None,
) -> None:
    """Keep sub-shares on disk, and multiply by them."""
    from sparseshare.server._node.service import Node
    from sparseshare.server._rpc.calls import log
    from sparseshare.server._rpc.serving import Listener, serve
    from sparseshare.v1.storage_pb2_grpc import add_StorageServiceServicer_to_server

    _start_logging(log_level)
    listener = Listener(listen, tls, insecure, max_calls, metrics, parent_pid)
    listener.read_tls()  # Refuse a bad address or TLS folder before a data folder is made.
    with closing(
        Node(data, parse_size(quota) if quota else None, parse_size(cache), abandon_after)
    ) as service:
        log.info("node %s holds %d bytes", service.id, service.disk.used)
        service.warm_up.at_start()
        serve(
            listener,
            "sparseshare.v1.StorageService",
            lambda server: add_StorageServiceServicer_to_server(service, server),
            {
                "stored_bytes": ("Bytes of chunks on disk", lambda: service.disk.used),
                "free_bytes": ("Bytes that the disk can still take", lambda: service.disk.free),
                "cache_bytes": ("Bytes of decoded sub-shares in memory", lambda: service.cache.size),
            },
            (min(abandon_after, 60), service.sweep),
        )


@app.command(cls=Command, epilog="Example:\n  sparseshare-server dealer --listen 127.0.0.1:7000")
def dealer(
    listen: Listen,
    tls: Tls = None,
    insecure: Insecure = False,
    max_bytes: Annotated[str, typer.Option(metavar="SIZE", help="The largest input of one call.")] = "4GiB",
    max_calls: MaxCalls = 16,
    metrics: Metrics = None,
    log_level: LogLevel = Level.INFO,
    parent_pid: ParentPid = None,
) -> None:
    """Encode and decode for clients in any language. It sees plaintext: run it beside the data's owner."""
    from sparseshare.server._dealer.service import Dealer
    from sparseshare.server._rpc.serving import Listener, serve
    from sparseshare.v1.dealer_pb2_grpc import add_DealerServiceServicer_to_server

    _start_logging(log_level)
    service = Dealer(parse_size(max_bytes))
    serve(
        Listener(listen, tls, insecure, max_calls, metrics, parent_pid),
        "sparseshare.v1.DealerService",
        lambda server: add_DealerServiceServicer_to_server(service, server),
        {},
    )


def _start_logging(level: Level) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("sparseshare").setLevel(level.upper())


def main() -> None:
    try:
        app(prog_name="sparseshare-server")
    except (SparseShareError, OSError) as error:
        sys.exit(f"error: {error}")
    except sqlite3.Error as error:
        sys.exit(f"error: cannot open the catalogue ({error}): restore the data folder, or replace the node")
