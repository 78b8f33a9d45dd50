"""The hardware, versions and settings behind a run."""

import os
import platform
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from baselines import gfsplit, tahoe
from workloads import w_description

_LIBRARIES = (
    "sparseshare",
    "numpy",
    "scipy",
    "numba",
    "pyarrow",
    "grpcio",
    "protobuf",
    "cryptography",
    "blake3",
    "zstandard",
)


def proc_field(path: str, name: str) -> str | None:
    """A value from one of the kernel's `name: value` files."""
    fields = (line.partition(":") for line in Path(path).read_text().splitlines())
    return next((value.strip() for key, _, value in fields if key.strip() == name), None)


def file_system(folder: Path) -> str:
    mounts = (line.split() for line in Path("/proc/mounts").read_text().splitlines())
    kinds = {Path(point): kind for _, point, kind, *_ in mounts}
    return next((kinds[place] for place in (folder, *folder.parents) if place in kinds), "unknown")


def is_in_memory(folder: Path) -> bool:
    return file_system(folder) in ("tmpfs", "ramfs")


def _mpyc_version() -> str:
    return f"MPyC {version('mpyc')}" if find_spec("mpyc") else "no MPyC"


def description(scratch: Path, repeats: int, scale: float) -> str:
    processor = proc_field("/proc/cpuinfo", "model name") or platform.machine()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    lines = [
        f"Workload: W is {w_description(scale)}, on four loopback nodes with ξ = 1, "
        "and `decoys=1` unless a row names a policy.",
        f"Times: medians of {repeats} interleaved repeats after one warm-up: "
        "half as many for the slowest rows, and more for the quickest.",
        f"Hardware: {processor}, {len(os.sched_getaffinity(0))} logical cores, "
        f"{memory / 2**30:.0f} GiB of memory, {file_system(scratch)}, Linux {platform.release()}.",
        f"Libraries: Python {platform.python_version()}, {libraries}.",
        f"Baselines: {tahoe.version()}, {gfsplit.version()}, {_mpyc_version()}.",
    ]
    if scale != 1:
        lines.append(f"**Workloads are scaled by {scale:g}. The targets are set for full size.**")
    return "\n".join(f"- {line}" for line in lines)
