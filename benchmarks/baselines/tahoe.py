"""Tahoe-LAFS, 3-of-4 on four loopback storage servers, through its web API."""

import http.client
import io
import json
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

from processes import LOOPBACK, free_ports, running
from report import Absent
from timing import Seconds, Trial, timed
from workloads import NODES, Matrix, WrongResultError, check_same

ABSENT = Absent("run `make bench`, which installs it in .venv-tahoe")

_BIN = Path(__file__).resolve().parents[2] / ".venv-tahoe" / "bin"
_COMMAND = (str(_BIN / "python"), "-P", str(Path(__file__).with_name("tahoe_node.py")))
_NEEDED = 3
_PATIENCE_SECONDS = 120


def is_installed() -> bool:
    return (_BIN / "tahoe").exists()


def version() -> str:
    return _tahoe("--version").split()[0].replace("/", " ") if is_installed() else "no Tahoe-LAFS"


@contextmanager
def tahoe_trial(folder: Path, matrix: Matrix) -> Iterator[Trial]:
    folder.mkdir()
    web_port, introducer_port, *storage_ports = free_ports(2 + NODES)
    servers = [folder / f"storage-{number}" for number in range(NODES)]
    with ExitStack() as stack:
        started: dict[Path, subprocess.Popen[bytes]] = {}

        def start(node: Path, *creation: str) -> None:
            _tahoe(*creation, str(node))
            log = stack.enter_context(node.with_suffix(".log").open("wb"))
            started[node] = stack.enter_context(running([*_COMMAND, "run", node], log, subprocess.STDOUT))

        start(folder / "introducer", "create-introducer", *_listening(introducer_port))
        furl = folder / "introducer" / "private" / "introducer.furl"
        _wait_until(lambda: furl.exists() and furl.stat().st_size > 0, started)
        introducer = f"--introducer={furl.read_text().strip()}"
        for server, port in zip(servers, storage_ports, strict=True):
            start(server, "create-node", introducer, "--webport=none", *_listening(port))
        shares = (f"--shares-needed={_NEEDED}", f"--shares-happy={NODES}", f"--shares-total={NODES}")
        web = f"--webport=tcp:{web_port}:interface={LOOPBACK}"
        start(folder / "gateway", "create-client", introducer, web, *shares)
        _wait_until(lambda: _connected_servers(web_port) == NODES, started)
        yield partial(_round_trip, web_port, servers, matrix.copy())


def _round_trip(web_port: int, servers: list[Path], matrix: Matrix) -> Seconds:
    # Tahoe skips content that it has seen. Its key hashes the file, so one new value changes every share.
    matrix.data[0] = np.nextafter(matrix.data[0], np.float32("inf"))
    file = io.BytesIO()
    sparse.save_npz(file, matrix, compressed=False)
    content = file.getvalue()
    put, capability = timed(lambda: _request(web_port, "PUT", "/uri", content))
    get, got = timed(lambda: _request(web_port, "GET", f"/uri/{capability.decode()}"))
    check_same(sparse.load_npz(io.BytesIO(got)), matrix)
    for server in servers:
        # The web API cannot delete shares. They lie in folders named by two letters of their index.
        (prefix,) = (server / "storage" / "shares").glob("??")
        shutil.rmtree(prefix)
    return {"put": put, "get": get}


def _tahoe(*arguments: str) -> str:
    return subprocess.check_output([*_COMMAND, *arguments], text=True, timeout=_PATIENCE_SECONDS)


def _listening(port: int) -> tuple[str, str]:
    return f"--port=tcp:{port}:interface={LOOPBACK}", f"--location=tcp:{LOOPBACK}:{port}"


def _request(port: int, method: str, path: str, body: bytes | None = None) -> bytes:
    with closing(http.client.HTTPConnection(LOOPBACK, port, timeout=_PATIENCE_SECONDS)) as connection:
        connection.request(method, path, body)
        response = connection.getresponse()
        content = response.read()
    if response.status != http.HTTPStatus.OK:
        raise WrongResultError(f"Tahoe answered {method} with {response.status}: {content[-500:]!r}")
    return content


def _connected_servers(web_port: int) -> int:
    try:
        servers = json.loads(_request(web_port, "GET", "/?t=json"))["servers"]
    except ConnectionError:
        return 0
    return sum(server["connection_status"].lower().startswith("connected") for server in servers)


def _wait_until(is_ready: Callable[[], bool], started: dict[Path, subprocess.Popen[bytes]]) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not is_ready():
        for node, process in started.items():
            if process.poll() is not None:
                raise RuntimeError(f"Tahoe's {node.name} stopped:\n{node.with_suffix('.log').read_text()}")
        if time.monotonic() > deadline:
            raise TimeoutError(f"Tahoe was not ready after {_PATIENCE_SECONDS} s")
        time.sleep(0.1)
