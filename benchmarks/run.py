"""Measure sparseshare against its baselines on loopback, and print one Markdown table. Needs Linux."""

import argparse
import math
import signal
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path

import machine
from groups import (
    appends,
    cluster,
    encode,
    far,
    files,
    fresh,
    frozen,
    mpc,
    products,
    release,
    scaling,
    sizes,
    skewed,
    small,
    solving,
    spread,
    tls,
    transfer,
)
from report import Row, table
from sparseshare.core.util import effort
from timing import Bench, progress

GROUPS: dict[str, Callable[[Bench], Iterator[Row]]] = {
    "transfer": transfer.measure,
    "fresh": fresh.measure,
    "encode": encode.measure,
    "frozen": frozen.measure,
    "sizes": sizes.measure,
    "scaling": scaling.measure,
    "products": products.measure,
    "spread": spread.measure,
    "solving": solving.measure,
    "mpc": mpc.measure,
    "skewed": skewed.measure,
    "far": far.measure,
    "appends": appends.measure,
    "release": release.measure,
    "small": small.measure,
    "tls": tls.measure,
    "cluster": cluster.measure,
    "files": files.measure,
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=GROUPS, default=list(GROUPS), metavar="NAME", help=", ".join(GROUPS)
    )
    parser.add_argument("--repeats", type=int, default=5, help="timed repeats after the warm-up (default 5)")
    parser.add_argument(
        "--scale", type=float, default=1.0, help="the fraction of each workload's rows to keep"
    )
    parser.add_argument(
        "--scratch",
        type=Path,
        default=Path(__file__).resolve().parents[1] / "build",
        help="a folder on the disk to measure (default build/)",
    )
    arguments = parser.parse_args()
    if arguments.repeats < 1 or not 0 < arguments.scale < math.inf:
        parser.error("--repeats and --scale must be above 0")
    if sys.platform != "linux":
        parser.error("memory and traffic are read from the kernel in ways that need Linux")
    arguments.scratch = arguments.scratch.resolve()
    if machine.is_in_memory(arguments.scratch):
        parser.error(f"{arguments.scratch} is in memory, where fsync is free: give --scratch on a disk")
    return arguments


def main() -> int:
    """Returns 1 if a group failed or read a wrong result. A missed target is only reported."""
    arguments = parse_arguments()
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    arguments.scratch.mkdir(parents=True, exist_ok=True)
    effort.expect_much()  # As in a process that has been at work. The `fresh` group has one that has not.
    rows: list[Row] = []
    status, began = 0, time.monotonic()
    for name in dict.fromkeys(arguments.only):
        progress(f"[{time.monotonic() - began:3.0f} s] {name}")
        with tempfile.TemporaryDirectory(prefix="bench-", dir=arguments.scratch) as scratch:
            try:
                for row in GROUPS[name](Bench(Path(scratch), arguments.repeats, arguments.scale)):
                    rows.append(row)
            except Exception as error:  # One broken group should not cost the others' figures.
                traceback.print_exc()
                rows.append(Row(f"Group `{name}`", verdict=f"**failed**: {type(error).__name__}"))
                status = 1
    progress(f"[{time.monotonic() - began:3.0f} s] done")
    print(table(rows), end="\n\n")
    print(machine.description(arguments.scratch, arguments.repeats, arguments.scale))
    return status


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
