"""`sparseshare put`."""

from pathlib import Path
from typing import Annotated

import typer

from sparseshare.client._cli.cluster_flags import ClusterFlags
from sparseshare.client._cli.file_flags import FILE_HELP, FileFlags
from sparseshare.client._cli.groups import Json
from sparseshare.client._cli.output import show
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
    matrix = reading.read(file)
    name = name or default_name(file)
    with cluster.connect(create=True) as client, progress_bar("Storing") as progress:
        try:
            info = client.put(
                name,
                matrix,
                policy,
                overwrite=overwrite,
                labels=matrix.labels,
                require_all=require_all,
                progress=progress,
            )
        except AlreadyExistsError as error:
            error.add_note("add `--overwrite` to replace it, or choose another `--name`")
            raise
    show(info, info.to_dict() | {"notes": matrix.notes}, as_json)


def default_name(file: Path) -> str:
    if file.is_dir():
        return file.resolve().name
    return (file.with_suffix("") if file.suffix.lower() in (".gz", ".bz2", ".xz") else file).stem
