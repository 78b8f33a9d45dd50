"""`sparseshare ls`, `info` and `rm`."""

from typing import TYPE_CHECKING, Annotated

import typer

from sparseshare.client._cli.cluster_flags import ClusterFlags
from sparseshare.client._cli.groups import Json
from sparseshare.client._cli.output import note, show
from sparseshare.client._util.text import shape_text, table
from sparseshare.core.errors import NotFoundError
from sparseshare.core.util.sizes import format_size

if TYPE_CHECKING:
    from sparseshare.client._info import MatrixInfo

_HEADINGS = ("NAME", "SHAPE", "DTYPE", "NON-ZEROS", "STORED", "SCHEME", "STATE")


def ls(*, as_json: Json = False, cluster: ClusterFlags) -> None:
    """List the stored matrices.

    Examples:
        sparseshare ls --local store
        sparseshare ls --json --config cluster/cluster.toml
    """
    from sparseshare.client._info import current_info
    from sparseshare.client._versions.listing import live_matrices

    with cluster.connect() as client:
        found = live_matrices(client._cluster)
    infos = {name: current_info(current) if current else None for name, current in found.items()}
    show(
        table([_HEADINGS, *(_row(name, each) for name, each in infos.items())]),
        [
            {"name": name, "readable": bool(each), **(each.to_dict() if each else {})}
            for name, each in infos.items()
        ],
        as_json,
    )
    if not infos:
        note(f"hint: nothing is stored yet: run `{cluster.command('put', 'FILE')}`")
    elif any(each is None or each.missing_nodes for each in infos.values()):
        note(f"hint: `{cluster.command('status')}` shows what is missing")


def _row(name: str, info: "MatrixInfo | None") -> tuple[str, ...]:
    if info is None:
        return (name, "", "", "", "", "", "unreadable")
    extras = [extra for extra in ("compute", "shuffle") if getattr(info.policy, extra)]
    return (
        name,
        shape_text(info.shape),
        info.dtype.name,
        f"{info.nonzeros:,}",
        format_size(info.stored_bytes),
        "+".join([info.policy.scheme, *extras]),
        "degraded" if info.missing_nodes else "ok",
    )


def info(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The stored matrix.")],
    *,
    as_json: Json = False,
    cluster: ClusterFlags,
) -> None:
    """Show a matrix's shape, size and privacy report.

    Examples:
        sparseshare info ratings --local store
    """
    with cluster.connect() as client:
        found = client.info(name)
    show(found, found.to_dict(), as_json)


def rm(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="The matrices to delete.")],
    *,
    as_json: Json = False,
    cluster: ClusterFlags,
) -> None:
    """Delete matrices.

    A name that is not stored does not stop the others.

    Examples:
        sparseshare rm ratings graph --local store
    """
    deleted, absent = [], []
    with cluster.connect() as client:
        for name in dict.fromkeys(names):
            try:
                client.delete(name)
            except NotFoundError:
                absent.append(name)
                continue
            deleted.append(name)
            if not as_json:
                note(f"Deleted {name}")
        if as_json:
            show("", {"deleted": deleted, "not_found": absent}, as_json)
        if absent:
            raise NotFoundError(f"there is no matrix named {' or '.join(map(repr, absent))}")
