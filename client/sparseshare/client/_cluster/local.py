"""Real node processes on this machine, for trials and tests."""

import os
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from sparseshare.core.errors import UnavailableError
from sparseshare.core.theory.placement import Placement

_START_SECONDS = 120
_STOP_SECONDS = 10


class ServerProcess:
    """One `sparseshare-server`, which stops by itself if this process dies."""

    def __init__(self, arguments: Sequence[str], log: Path) -> None:
        self._log = log
        command = [
            sys.executable,
            "-P",
            "-m",
            "sparseshare.server",
            *arguments,
            "--parent-pid",
            str(os.getpid()),
        ]
        with log.open("ab") as errors:
            # In its own group it is spared Ctrl-C, and if it is orphaned while frozen the kernel hangs it up.
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=errors,
                process_group=0,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            )

    def wait_for_address(self) -> str:
        output = self.process.stdout
        assert output is not None
        with output:
            poller = select.poll()
            poller.register(output)
            line = output.readline().decode() if poller.poll(1000 * _START_SECONDS) else ""
        if not line.startswith("listening on "):
            self.kill()
            cause = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise UnavailableError(
                f"a local node did not start: {cause.removeprefix('error: ') or 'it was silent'}"
            )
        return line.split()[-1]

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        if self.process.stdout:
            self.process.stdout.close()


def stop_all(servers: Sequence[ServerProcess]) -> None:
    for server in servers:
        server.process.terminate()
        server.process.send_signal(signal.SIGCONT)
    for server in servers:
        try:
            server.process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            continue
        finally:
            server.kill()


class LocalCluster:
    """Storage nodes on loopback. One machine holds every share, so this gives no privacy.

    Data goes in `data`, or in a temporary folder that is removed. `options` are passed to each node.
    """

    def __init__(
        self, nodes: int = 4, *, data: str | os.PathLike[str] | None = None, options: Sequence[str] = ()
    ) -> None:
        Placement(nodes, 0)
        self._root = Path(tempfile.mkdtemp(prefix="sparseshare-") if data is None else data).absolute()
        self._root.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._options = list(options)
        self._servers: list[ServerProcess] = []
        self._finalizer = weakref.finalize(
            self, _shut_down, os.getpid(), self._servers, None if data else self._root
        )
        try:
            for node in range(nodes):
                self._servers.append(self._launch(node, "127.0.0.1:0"))
            self.addresses: list[str] = [server.wait_for_address() for server in self._servers]
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._finalizer()

    def folder(self, node: int) -> Path:
        """A node's data folder. Its log lies beside it."""
        return self._root / f"node-{node}"

    def pid(self, node: int) -> int:
        return self._servers[node].process.pid

    def kill(self, node: int) -> None:
        """End a node with SIGKILL."""
        self._servers[node].kill()

    def freeze(self, node: int) -> None:
        """Suspend a node with SIGSTOP: its connections stay open, and it answers nothing."""
        self._servers[node].process.send_signal(signal.SIGSTOP)

    def thaw(self, node: int) -> None:
        self._servers[node].process.send_signal(signal.SIGCONT)

    def restart(self, node: int) -> None:
        """Stop a node if it runs, and start it again with the same address and data."""
        stop_all([self._servers[node]])
        self._servers[node] = self._launch(node, self.addresses[node])
        self._servers[node].wait_for_address()

    def _launch(self, node: int, address: str) -> ServerProcess:
        arguments = ["node", "--listen", address, "--data", str(self.folder(node)), *self._options]
        return self._process(arguments, self.folder(node).with_suffix(".log"))

    def _process(self, arguments: list[str], log: Path) -> ServerProcess:
        return ServerProcess(arguments, log)


def _shut_down(owner: int, servers: Sequence[ServerProcess], temporary: Path | None) -> None:
    if os.getpid() != owner:  # A forked child must not take its parent's nodes with it.
        return
    stop_all(servers)
    if temporary:
        shutil.rmtree(temporary, ignore_errors=True)
