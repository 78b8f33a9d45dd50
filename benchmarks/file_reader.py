"""The cost of reading one file. As a script, it is a fresh process that reads it and prints that cost."""

import pkgutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from machine import proc_field
from timing import timed

OURS = "sparseshare.client.read_matrix"
BASELINES = {
    ".mtx": "scipy.io.mmread",
    ".svm": "sklearn.datasets.load_svmlight_file",
    ".csv": "pandas.read_csv",
}


class Cost(NamedTuple):
    """Of the call alone, after the imports."""

    seconds: float
    memory: float


def cost_of_reading(reader: str, path: Path) -> Cost:
    output = subprocess.check_output([sys.executable, "-W", "ignore", __file__, reader, path])
    return Cost(*map(float, output.split()))


def _resident_bytes(field: str) -> int:
    return 1024 * int(str(proc_field("/proc/self/status", field)).removesuffix("kB"))


if __name__ == "__main__":
    read = pkgutil.resolve_name(sys.argv[1])
    before = _resident_bytes("VmRSS")
    seconds, _ = timed(lambda: read(sys.argv[2]))
    print(seconds, _resident_bytes("VmHWM") - before)
