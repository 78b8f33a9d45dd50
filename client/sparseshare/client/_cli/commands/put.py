"""`sparseshare put`."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from sparseshare.client._cli.cluster_flags import ClusterFlags
from sparseshare.client._cli.file_flags import FILE_HELP, FileFlags
from sparseshare.client._cli.groups import Json
from sparseshare.client._cli.output import note, show
from sparseshare.client._cli.policy_flags import PolicyFlags
from sparseshare.client._cli.progress import progress_bar
from sparseshare.core.errors import AlreadyExistsError


def put(
    file: Annotated[Path, typer.Argument(metavar="FILE", help=FILE_HELP)],
    *,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="By default the file's, without its extension."),
    ] = None,
    overwrite: Annotated[
        bool,
        typer.Option(
            "--overwrite",
            help="Replace a stored matrix. A node that sees one matrix twice can find its non-zeros.",
        ),
    ] = False,
    require_all: Annotated[bool, typer.Option("--require-all", help="Fail if any node is down.")] = False,
    as_json: Json = False,
    cluster: ClusterFlags,
    sharing: PolicyFlags,
    reading: FileFlags,
) -> None:
    """Store a file's matrix, and report what a node learns of it.

    Examples:
        sparseshare put ratings.csv --local store
        sparseshare put graph.mtx --shuffle --compute --config cluster/cluster.toml
        sparseshare put model.safetensors --key fc.weight --name fc --local store
    """
    cluster.choice()  # Mistakes in the flags show before a large file is read.
    from sparseshare.core.format.names import check_name

    policy = sharing.policy()
    if name is not None:
        check_name(name)
    # Shuffling and dealers need the whole matrix at once.
    matrix = reading.read(file, may_stream=not (policy.shuffle or cluster.has_dealer()))
    rows, density = _rows_of(matrix, policy)
    name = name or default_name(file)
    with cluster.connect(create=True) as client, progress_bar("Storing") as progress:
        try:
            info = client.put(
                name,
                rows,
                policy,
                overwrite=overwrite,
                labels=matrix.labels,
                require_all=require_all,
                density=density,
                progress=lambda done, total: progress(done, matrix.shape[0] if total is None else total),
            )
        except AlreadyExistsError as error:
            error.add_note("add `--overwrite` to replace it, or choose another `--name`")
            raise
    show(info, info.to_dict() | {"notes": matrix.notes}, as_json)


def _rows_of(matrix: Any, policy: Any) -> tuple[Any, float | None]:
    """What `Client.put` takes, and for a stream its density."""
    from sparseshare.client._files.text.streams import RowStream
    from sparseshare.core.schemes.interface import Purpose
    from sparseshare.core.schemes.registry import scheme_of

    if not isinstance(matrix, RowStream):
        return matrix, None
    if matrix.is_symmetric and scheme_of(policy).purpose is Purpose.TRADE_OFF:
        # The SDK looks for this only in a matrix that it is given whole.
        note(
            "warning: the pattern is symmetric, so a node that holds sparse shares can find the real entries "
            "by comparing (i, j) with (j, i): use --shuffle, which reads the whole matrix into memory"
        )
    return matrix.blocks(), matrix.nonzeros / math.prod(matrix.shape) if matrix.nonzeros else None


def default_name(file: Path) -> str:
    from sparseshare.client._files.packing.compression import without_compression

    if file.is_dir():
        return file.resolve().name
    return without_compression(file).stem
