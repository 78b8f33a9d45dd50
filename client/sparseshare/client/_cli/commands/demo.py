"""`sparseshare demo`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from sparseshare.client._cli.commands.put import default_name
from sparseshare.client._cli.exits import ProblemsFound
from sparseshare.client._cli.file_flags import FILE_HELP, FileFlags
from sparseshare.client._cli.output import say
from sparseshare.client._cli.progress import progress_bar
from sparseshare.client._util.text import printable

_NODES = 4


def demo(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help=FILE_HELP)] = None,
    *,
    reading: FileFlags,
) -> None:
    """Store a matrix on four local nodes, kill one, and read it back.

    Without FILE, the matrix counts the words in Python's standard library. Nothing is left behind.

    Examples:
        sparseshare demo
        sparseshare demo ratings.csv
    """
    from scipy import sparse

    from sparseshare.client import Client, LocalCluster
    from sparseshare.client._cli.commands.demo_data import is_identical, standard_library_counts

    if file is None:
        reading.refuse_without_file()
        say("1. Counting the words in Python's standard library: a row for each, a column for each module")
        name, matrix = "stdlib-words", standard_library_counts()
    else:
        say(printable(f"1. Reading {file}"))
        name, matrix = default_name(file), reading.read(file)

    say(f"2. Storing the matrix on {_NODES} node processes")
    with LocalCluster(_NODES) as cluster, Client(cluster.addresses) as client:
        with progress_bar("Storing") as progress:
            info = client.put(name, matrix, progress=progress)
        say(f"\n{info}\n")
        say(f"3. Killing the node at {cluster.addresses[0]}")
        cluster.kill(0)
        say(f"4. Reading the matrix back from the other {_NODES - 1}")
        started = time.perf_counter()
        copy = client.get(name, dense=not sparse.issparse(matrix))
        seconds = time.perf_counter() - started
    if not is_identical(copy, matrix):
        raise ProblemsFound("the matrix that came back differs from the one that was stored")
    say(f"\nIdentical, bit for bit: {info.nonzeros:,} non-zeros came back in {seconds:.2f} s.")
    say("Next, with your own data: `sparseshare put FILE --local store`, or `sparseshare audit FILE`.")
