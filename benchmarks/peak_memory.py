"""Peak resident memory. As a script, it is a fresh client that prints its peak beyond the matrix."""

import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from machine import proc_field
from nodes import NAME, store
from sparseshare.client import Client
from workloads import check_same, w_matrix

_RESET_PEAK = "5"


def peak_bytes(pid: int | str) -> int:
    return 1024 * int(str(proc_field(f"/proc/{pid}/status", "VmHWM")).removesuffix("kB"))


def fresh_client_peak(step: str, scale: float, addresses: Sequence[str]) -> int:
    """For a "put" of W at this scale, or a later "get". The interpreter and its libraries count."""
    return int(subprocess.check_output([sys.executable, __file__, step, repr(scale), *addresses]))


def _peak_beyond_matrix(step: str, scale: float, client: Client) -> int:
    if step == "put":
        matrix = w_matrix(scale)
        Path("/proc/self/clear_refs").write_text(_RESET_PEAK)
        store(client, matrix)
        peak = peak_bytes("self")
    else:
        matrix = client.get(NAME)
        peak = peak_bytes("self")
        check_same(matrix, w_matrix(scale))
    return peak - sum(int(part.nbytes) for part in (matrix.data, matrix.indices, matrix.indptr))


if __name__ == "__main__":
    with Client(sys.argv[3:]) as fresh:
        print(_peak_beyond_matrix(sys.argv[1], float(sys.argv[2]), fresh))
