"""`sparseshare append` and `sparseshare compact`."""

from pathlib import Path
from typing import Annotated

import typer

from sparseshare.client._cli.cluster_flags import ClusterFlags
from sparseshare.client._cli.file_flags import FILE_HELP, FileFlags
from sparseshare.client._cli.groups import Json
from sparseshare.client._cli.output import show
from sparseshare.client._cli.progress import progress_bar

Name = Annotated[str, typer.Argument(metavar="NAME", help="The stored matrix.")]


def append(
    name: Name,
    file: Annotated[Path, typer.Argument(metavar="FILE", help=FILE_HELP)],
    *,
    require_all: Annotated[bool, typer.Option("--require-all", help="Fail if any node is down.")] = False,
    as_json: Json = False,
    cluster: ClusterFlags,
    reading: FileFlags,
) -> None:
    """Add a file's rows below those stored. Only the new rows are shared.

    Examples:
        sparseshare append counts monday.npz --local store
    """
    cluster.choice()  # Mistakes in the flags show before a large file is read.
    matrix = reading.read(file)
    with cluster.connect() as client, progress_bar("Storing") as progress:
        info = client.append(name, matrix, require_all=require_all, progress=progress)
    show(info, info.to_dict() | {"notes": matrix.notes}, as_json)


def compact(name: Name, *, as_json: Json = False, cluster: ClusterFlags) -> None:
    """Merge the small segments that appends leave.

    Examples:
        sparseshare compact counts --local store
    """
    with cluster.connect() as client:
        info = client.compact(name)
    show(info, info.to_dict(), as_json)
