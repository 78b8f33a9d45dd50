"""Node processes that are forked from one that has done the imports, which are most of a node's start."""

import atexit
import json
import os
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache

import psutil

_SOURCE = os.environ.get("PYTHONPATH")
_lock = threading.Lock()


def has_this_source():
    """A test may set another path, to start the nodes of an earlier release."""
    return os.environ.get("PYTHONPATH") == _SOURCE


@cache
def _template():
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, "-P", __file__]
        process = subprocess.Popen(command, stdin=theirs, stdout=subprocess.DEVNULL, env=environment)
    atexit.register(lambda: (ours.close(), process.wait()))
    return ours


class Forked:
    """As much of a `Popen` as a cluster uses."""

    def __init__(self, arguments, log):
        reading, writing = os.pipe()
        with _lock, log.open("ab") as errors:
            line = _template()
            socket.send_fds(line, [json.dumps(arguments).encode()], [writing, errors.fileno()])
            self.pid = int(line.recv(20))
        self._process, self.stdout = None, os.fdopen(reading, "rb")
        with suppress(psutil.NoSuchProcess):
            self._process = psutil.Process(self.pid)
        os.close(writing)

    def send_signal(self, number):
        if self._process:
            with suppress(psutil.NoSuchProcess):
                self._process.send_signal(number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def wait(self, timeout=None):
        if self._process and psutil.wait_procs([self._process], timeout)[1]:
            raise subprocess.TimeoutExpired("node", timeout)


def _serve():
    """It ends when the tests do, and its nodes then stop by themselves."""
    import sparseshare.core.schemes.spread.field_kernels
    import sparseshare.server._node.service
    import sparseshare.server._rpc.serving  # noqa: F401
    from sparseshare.server._cli import main

    line, parent = socket.socket(fileno=0), str(os.getpid())
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        message, outputs, *_ = socket.recv_fds(line, 1 << 16, 2)
        if not message:
            return
        if not (pid := os.fork()):
            os.setpgid(0, 0)
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            for number, file in enumerate([os.open(os.devnull, os.O_RDONLY), *outputs]):
                os.dup2(file, number)
                os.close(file)
            sys.argv[1:] = [*json.loads(message), "--parent-pid", parent]
            sys.exit(main())
        line.send(str(pid).encode())
        for file in outputs:
            os.close(file)


if __name__ == "__main__":
    _serve()
