"""Shamir sharing of a matrix's dense bytes with gfsplit, 3-of-4."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from report import Absent
from timing import Seconds, Trial, timed
from workloads import NODES, Matrix, WrongResultError

ABSENT = Absent("install it with `apt-get install libgfshare-bin`")

_MEMORY_FOLDER = Path("/dev/shm")
_NEEDED = 3


def is_installed() -> bool:
    return shutil.which("gfsplit") is not None


def version() -> str:
    if not is_installed():
        return "no gfsplit"
    usage = subprocess.run(["gfsplit", "-h"], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    return usage.stdout.partition("\n")[0]


def fits_in_memory_folder(matrix: Matrix) -> bool:
    size = (1 + NODES) * matrix.shape[0] * matrix.shape[1] * matrix.dtype.itemsize
    return os.access(_MEMORY_FOLDER, os.W_OK) and shutil.disk_usage(_MEMORY_FOLDER).free > size


@contextmanager
def gfsplit_trial(scratch: Path, matrix: Matrix) -> Iterator[Trial]:
    parent = _MEMORY_FOLDER if fits_in_memory_folder(matrix) else scratch
    with tempfile.TemporaryDirectory(prefix="bench-", dir=parent) as folder:
        dense = Path(folder) / "dense"
        matrix.toarray().tofile(dense)
        yield partial(_split, dense)


def _split(dense: Path) -> Seconds:
    command = ["gfsplit", "-m", str(NODES), "-n", str(_NEEDED), str(dense)]
    seconds, _ = timed(lambda: subprocess.run(command, check=True))
    shares = list(dense.parent.glob(f"{dense.name}.*"))
    if [share.stat().st_size for share in shares] != [dense.stat().st_size] * NODES:
        raise WrongResultError(f"gfsplit did not write {NODES} whole shares")
    for share in shares:
        share.unlink()
    return {"encode": seconds}
