"""`sparseshare status`, `verify` and `repair`."""

from typing import Annotated

import typer

from sparseshare.client._cli.cluster_flags import ClusterFlags
from sparseshare.client._cli.exits import ProblemsFound
from sparseshare.client._cli.groups import Json
from sparseshare.client._cli.output import show
from sparseshare.client._util.text import counted

Name = Annotated[str | None, typer.Argument(metavar="[NAME]", help="One matrix. By default, all.")]


def status(*, as_json: Json = False, cluster: ClusterFlags) -> None:
    """Show which nodes are up, and which lack a matrix.

    It reads no data, and exits with 7 if anything is wrong.

    Examples:
        sparseshare status --config cluster/cluster.toml
    """
    with cluster.connect() as client:
        report = client.status()
    show(report, report.to_dict(), as_json)
    if down := [node for node in report.nodes if node.error]:
        raise _problems(f"{counted(len(down), 'node')} did not answer", _restart_hint(cluster, None))
    if not report.ok:
        raise _problems(f"found {counted(len(report.problems), 'problem')}", f"run {_repair(cluster, None)}")


def verify(name: Name = None, *, as_json: Json = False, cluster: ClusterFlags) -> None:
    """Read every replica, and name the nodes whose data is missing or wrong.

    It changes nothing, and exits with 7 if anything is wrong.

    Examples:
        sparseshare verify --config cluster/cluster.toml
        sparseshare verify ratings --json --local store
    """
    with cluster.connect() as client:
        report = client.verify(name)
    show(report, report.to_dict(), as_json)
    if not report.ok:
        down = any(problem.state == "unreachable" for problem in report.problems)
        hint = _restart_hint(cluster, name) if down else f"run {_repair(cluster, name)}"
        raise _problems(f"found {counted(len(report.problems), 'problem')}", hint)


def repair(name: Name = None, *, as_json: Json = False, cluster: ClusterFlags) -> None:
    """Copy what is missing or wrong from the other nodes.

    It also fills a new, empty node, can be interrupted and run again, and exits with 7 if a problem remains.

    Examples:
        sparseshare repair --config cluster/cluster.toml
    """
    with cluster.connect() as client:
        report = client.repair(name)
    show(report, report.to_dict(), as_json)
    if not report.ok:
        raise _problems(
            f"{counted(len(report.problems), 'problem')} could not be repaired",
            f"`{cluster.command('status')}` shows whether a node is down or full",
        )


def _repair(cluster: ClusterFlags, name: str | None) -> str:
    command = cluster.command("repair", name) if name else cluster.command("repair")
    return f"`{command}`"


def _restart_hint(cluster: ClusterFlags, name: str | None) -> str:
    return f"start or replace each node that is down, then run {_repair(cluster, name)}"


def _problems(message: str, hint: str) -> ProblemsFound:
    error = ProblemsFound(message)
    error.add_note(hint)
    return error
