"""Reading in a worker. gRPC does not survive a fork, so a forked one has a fresh process read for it.

Run as a module, this is that process. Only JSON and plain arrays pass through its pipes.
"""

import io
import json
import subprocess
import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import sparse

from sparseshare.client._cluster.cluster import Cluster, worker_cluster
from sparseshare.client._cluster.peers import is_forked
from sparseshare.client._read.get import Snapshot
from sparseshare.client._settings import Endpoint, Settings
from sparseshare.client._versions.download import Pin
from sparseshare.core import errors
from sparseshare.core.matrix.rows import Indices

_LENGTH_BYTES = 8


@dataclass(frozen=True)
class Order:
    settings: Settings
    name: str
    pin: Pin
    dtype: str
    """One that scipy holds."""


def read_windows(order: Order, windows: Sequence[Indices]) -> Iterator[Any]:
    """For each list of rows, a block of CSR."""
    if not windows:
        return iter(())
    return (
        _by_helper(order, windows) if is_forked() else _here(worker_cluster(order.settings), order, windows)
    )


def _here(cluster: Cluster, order: Order, windows: Sequence[Indices]) -> Iterator[Any]:
    snapshot = Snapshot(cluster, order.name, dtype=order.dtype, pinned=order.pin)
    return map(snapshot.block, windows)


def _by_helper(order: Order, windows: Sequence[Indices]) -> Iterator[Any]:
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as helper:
        assert helper.stdin and helper.stdout
        try:
            _send(helper.stdin, asdict(order), windows)
            for _ in windows:
                message, arrays = _receive(helper.stdout)
                for kind, text in message["warnings"]:
                    warnings.warn(text, getattr(errors, kind, UserWarning), stacklevel=2)
                if "error" in message:
                    raise getattr(errors, message["error"])(message["text"])
                yield sparse.csr_array(tuple(arrays), shape=tuple(message["shape"]))
        finally:
            helper.kill()


def _send(pipe: IO[bytes], message: Any, arrays: Sequence[Any]) -> None:
    packed = io.BytesIO()
    np.savez(packed, json.dumps(message, default=str), *arrays)
    pipe.writelines([packed.tell().to_bytes(_LENGTH_BYTES), packed.getbuffer()])
    pipe.flush()


def _receive(pipe: IO[bytes]) -> tuple[Any, list[Any]]:
    size = int.from_bytes(pipe.read(_LENGTH_BYTES))
    if not size or len(packed := pipe.read(size)) < size:
        raise errors.UnavailableError("the process that reads for this worker has ended")
    message, *arrays = np.load(io.BytesIO(packed), allow_pickle=False).values()
    return json.loads(str(message)), arrays


def _serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    request, windows = _receive(requests)
    given = request["settings"]
    given |= {"nodes": tuple(Endpoint(**node) for node in given["nodes"]), "dealer": None}
    settings = Settings(**given | {"tls": given["tls"] and Path(given["tls"])})
    with warnings.catch_warnings(record=True) as told:

        def reply(message: dict[str, Any], arrays: Sequence[Any]) -> None:
            _send(
                replies,
                message | {"warnings": [(each.category.__name__, str(each.message)) for each in told]},
                arrays,
            )
            told.clear()

        try:
            for block in _here(
                Cluster(settings),
                Order(**request | {"settings": settings, "pin": Pin(*request["pin"])}),
                windows,
            ):
                reply({"shape": block.shape}, (block.data, block.indices, block.indptr))
        except errors.SparseShareError as error:
            reply({"error": type(error).__name__, "text": str(error)}, ())


if __name__ == "__main__":
    _serve(sys.stdin.buffer, sys.stdout.buffer)
