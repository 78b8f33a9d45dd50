"""`sparseshare init`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sparseshare.client._cli.groups import Json
from sparseshare.client._cli.output import shell_line, show
from sparseshare.core.errors import InvalidInputError

if TYPE_CHECKING:
    from sparseshare.client._settings import Settings


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="The cluster's folder.")] = Path("cluster"),
    *,
    nodes: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT,...", help="Where the nodes of a new cluster will listen."),
    ] = None,
    dealer: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where its dealer will listen, if it has one.")
    ] = None,
    add_client: Annotated[
        str | None, typer.Option(metavar="NAME", help="Issue a certificate for one more client.")
    ] = None,
    read_only: Annotated[
        bool, typer.Option("--read-only", help="That client may only read, list, verify and multiply.")
    ] = False,
    revoke: Annotated[
        str | None, typer.Option(metavar="NAME", help="Shut out every certificate of this client, for good.")
    ] = None,
    renew: Annotated[bool, typer.Option("--renew", help="Issue every certificate afresh.")] = False,
    as_json: Json = False,
) -> None:
    """Write a cluster's certificates and config, and say how to start it.

    Examples:
        sparseshare init cluster --nodes a.lan:7001,b.lan:7001,c.lan:7001,d.lan:7001
        sparseshare init cluster --add-client ann
        sparseshare init cluster --add-client bob --read-only
        sparseshare init cluster --revoke ann
        sparseshare init cluster --renew
    """
    actions_given = [nodes is not None, add_client is not None, revoke is not None, renew]
    if actions_given.count(True) != 1:
        error = InvalidInputError(
            "give one of --nodes HOST:PORT,..., --add-client NAME, --revoke NAME and --renew"
        )
        error.add_note("`sparseshare init --help` has examples")
        raise error
    if dealer is not None and nodes is None:
        raise InvalidInputError("--dealer goes with --nodes")
    if read_only and add_client is None:
        raise InvalidInputError("--read-only goes with --add-client")

    from sparseshare.client._cluster import certificates
    from sparseshare.client._settings import endpoints

    if nodes is not None:
        settings = certificates.create_cluster(folder, endpoints(nodes), dealer)
        _show_cluster(folder, settings, f"Created a cluster in {shell_line(folder)}.", "start", as_json)
    elif not (folder / certificates.CONFIG).exists():
        error = InvalidInputError(f"{folder} holds no cluster")
        error.add_note(f"`{shell_line('sparseshare', 'init', folder)} --nodes HOST:PORT,...` creates one")
        raise error
    elif add_client is not None:
        config = certificates.add_client(folder, add_client, read_only=read_only)
        can = (
            "read and multiply by every matrix, and change none"
            if read_only
            else "read, replace and delete every matrix"
        )
        lines = [
            f"Give {add_client} the folder {shell_line(config.parent)}.",
            f"Its key can {can}. To try it:",
            f"  {shell_line('sparseshare', 'status', '--config', config)}",
        ]
        show("\n".join(lines), {"client": add_client, "config": str(config), "read_only": read_only}, as_json)
    elif revoke is not None:
        _show_revocation(folder, certificates.revoke(folder, revoke), revoke, as_json)
    else:
        clients = shell_line(folder / "clients")
        title = (
            f"Renewed every certificate that is not revoked. Give each client its folder in {clients} again."
        )
        _show_cluster(folder, certificates.renew(folder), title, "restart", as_json)


def _show_cluster(folder: Path, settings: "Settings", title: str, verb: str, as_json: bool) -> None:
    from sparseshare.client._cluster.certificates import CONFIG

    servers = _servers(folder, settings)
    lines = [
        title,
        "",
        f"Copy each folder to the same path on its own machine alone, and {verb} the server there.",
    ]
    for server in servers:
        comment = f"{shell_line(server['folder'])} goes to {server['address']}"
        if server["role"] == "dealer":
            comment += ", which sees plaintext: keep it beside you"
        lines += ["", f"  # {comment}", f"  {server['command']}"]
    lines += [
        "",
        f"Keep {shell_line(folder / 'authority')} and {shell_line(folder / 'clients')} off the nodes: "
        "either one opens every share.",
        "",
        "Then, from here:",
        f"  {shell_line('sparseshare', 'status', '--config', folder / CONFIG)}",
    ]
    show("\n".join(lines), {"config": str(folder / CONFIG), "servers": servers}, as_json)


def _show_revocation(folder: Path, settings: "Settings", client: str, as_json: bool) -> None:
    from sparseshare.client._cluster.certificates import CONFIG
    from sparseshare.v1.rights import REVOCATIONS

    servers = [each | {"file": str(Path(each["folder"], REVOCATIONS))} for each in _servers(folder, settings)]
    own = folder / "clients" / client
    lines = [
        f"Revoked {client}. Each server lets {client} in until it has the new list.",
        "",
        "Copy each file into that server's --tls folder. Then send the server SIGHUP, or restart it.",
        "",
        *(f"  {shell_line(server['file'])} goes to {server['address']}" for server in servers),
    ]
    if (own / CONFIG).exists():
        check = shell_line("sparseshare", "status", "--config", own / CONFIG)
        lines += ["", 'Then every node must answer this with "revoked":', f"  {check}"]
    if settings.tls and settings.tls.resolve() == own.resolve():
        lines += [
            "",
            f"{shell_line(folder / CONFIG)} uses this client's certificate. "
            "Set its `tls` to another client's folder, such as --add-client makes.",
        ]
    show("\n".join(lines), {"revoked": client, "servers": servers}, as_json)


def _servers(folder: Path, settings: "Settings") -> list[dict[str, str]]:
    from sparseshare.client._cluster.certificates import server_folder

    servers = []
    for endpoint in filter(None, (*settings.nodes, settings.dealer)):
        role = "dealer" if endpoint is settings.dealer else "node"
        tls = server_folder(folder, endpoint)
        data = ["--data", folder / "data" / tls.name] if role == "node" else []
        command = shell_line("sparseshare-server", role, "--listen", endpoint.address, *data, "--tls", tls)
        servers.append({"role": role, "address": endpoint.address, "folder": str(tls), "command": command})
    return servers
