"""Another commit of sparseshare, on nodes of its own, timed in a process that `release_runner` drives."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from timing import Bench, Seconds

FIRST_RELEASE = "01f941e"
CHECKOUT = Path(__file__).resolve().parents[2]
_PACKAGES = ("protos", "core", "server", "client")


def source_of(commit: str, scratch: Path) -> Path | None:
    """None where this is no clone with that commit."""
    archive = subprocess.run(["git", "-C", CHECKOUT, "archive", commit, *_PACKAGES], capture_output=True)
    if archive.returncode:
        return None
    (folder := scratch / commit).mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


@contextmanager
def running(source: Path, bench: Bench, label: str) -> Iterator[Callable[[str], Seconds]]:
    """Gives a function that runs one of the runner's trials."""
    path = os.pathsep.join([*(str(source / package) for package in _PACKAGES), str(CHECKOUT / "benchmarks")])
    command = [
        sys.executable,
        "-m",
        "baselines.release_runner",
        str(bench.scratch / label),
        repr(bench.scale),
    ]
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONPATH": path},
    ) as runner:

        def run(trial: str) -> Seconds:
            assert runner.stdin and runner.stdout
            print(trial, file=runner.stdin, flush=True)
            return dict(json.loads(runner.stdout.readline()))

        yield run
