"""A cluster's folder, as `sparseshare init` writes it: the config, and who holds which certificate."""

import ipaddress
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from cryptography import x509

from sparseshare.client._cluster.authority import Authority, KeyPair
from sparseshare.client._settings import Endpoint, Settings, read_config
from sparseshare.core.errors import AlreadyExistsError, InvalidInputError
from sparseshare.v1 import rights
from sparseshare.v1.files import atomic_file
from sparseshare.v1.transport import split_address

CONFIG = "cluster.toml"
_OWNER = "owner"
_DOMAIN = ".sparseshare.internal"
_ROSTER = "authority/clients.json"
"""Each client's rights. Its own folder is no record, since that may be given away."""
_READ_ONLY, _READ_WRITE = "read-only", "read-write"


def create_cluster(folder: Path, nodes: Sequence[Endpoint], dealer: str | None) -> Settings:
    named = tuple(Endpoint(node.address, f"node-{i}{_DOMAIN}") for i, node in enumerate(nodes, 1))
    settings = Settings(
        named, Endpoint(dealer, f"dealer{_DOMAIN}") if dealer else None, folder / "clients" / _OWNER
    )
    if (folder / CONFIG).exists() or (folder / "authority").exists():
        raise AlreadyExistsError(
            f"{folder} holds a cluster already: see --add-client and --renew, or use another folder"
        )
    authority = Authority.create()
    _write_pair(folder / "authority", authority)
    _write(folder / CONFIG, _config(settings, f"clients/{_OWNER}"))
    _write_client(folder, settings, authority, _OWNER, read_only=False)
    renew(folder)
    return settings


def add_client(folder: Path, name: str, *, read_only: bool = False) -> Path:
    """Returns the client's config, in a folder that holds all that the client needs."""
    _check_name(name)
    settings, authority = read_config(folder / CONFIG), Authority.read(folder / "authority")
    if name in _revoked(folder, authority):
        raise AlreadyExistsError(f"the client {name!r} is revoked, and its name with it: choose another name")
    if (folder / "clients" / name).exists():
        raise AlreadyExistsError(f"the client {name!r} exists already: --renew renews its certificate")
    if (earlier := _roster(folder).get(name)) and (earlier == _READ_ONLY) != read_only:
        raise AlreadyExistsError(f"the client {name!r} has a {earlier} certificate: choose another name")
    return _write_client(folder, settings, authority, name, read_only=read_only)


def renew(folder: Path) -> Settings:
    """New keys and certificates for every server in the config, and every client that is not revoked."""
    settings, authority = read_config(folder / CONFIG), Authority.read(folder / "authority")
    revoked, roster = _revoked(folder, authority), _roster(folder)
    for server in _servers(settings):
        host = split_address(server.address)[0]
        try:
            names: list[x509.GeneralName] = [x509.IPAddress(ipaddress.ip_address(host))]
        except ValueError:
            names = [x509.DNSName(host)]
        target = server_folder(folder, server)
        pair = authority.issue_server(target.name, [*names, x509.DNSName(str(server.name))])
        _write_credentials(target, pair, authority)
    if revoked:
        _write_revocations(folder, settings, authority, revoked)
    for client in sorted(path for path in (folder / "clients").glob("*") if path.is_dir()):
        # The old certificate counts too, so that renaming a folder lifts no restriction.
        old = _certificate_in(client)
        if client.name in revoked or (old and rights.holder(old) in revoked):
            continue
        read_only = roster.get(client.name) == _READ_ONLY or bool(old and rights.is_read_only(old))
        _write_client(folder, settings, authority, client.name, read_only=read_only)
    return settings


def revoke(folder: Path, name: str) -> Settings:
    """Put the client on the revocation list in every server's folder. It is safe to repeat."""
    settings, authority = read_config(folder / CONFIG), Authority.read(folder / "authority")
    revoked = _revoked(folder, authority)
    if name not in revoked and name not in _roster(folder):
        _check_unrecorded_client(folder, settings, name)
    _write_revocations(folder, settings, authority, revoked | {name})
    return settings


def server_folder(folder: Path, server: Endpoint) -> Path:
    if not re.fullmatch(r"[a-z0-9-]{1,63}(\.[a-z0-9-]+)*", server.name or ""):
        raise InvalidInputError(
            f'{server.address} needs a name in the config, such as name = "node-5{_DOMAIN}"'
        )
    return folder / "servers" / str(server.name).removesuffix(_DOMAIN)


def _servers(settings: Settings) -> list[Endpoint]:
    return list(filter(None, (*settings.nodes, settings.dealer)))


def _check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,62}", name, re.ASCII):
        raise InvalidInputError(
            f"a client's name is up to 63 letters, digits, dots and hyphens, not {name!r}"
        )


def _check_unrecorded_client(folder: Path, settings: Settings, name: str) -> None:
    """A mistyped name must not look like a revocation."""
    _check_name(name)
    own = folder / "clients" / name
    if own.is_dir():
        if (certificate := _certificate_in(own)) and (holder := rights.holder(certificate)) != name:
            raise InvalidInputError(f"the certificate in {own} was issued to {holder!r}: revoke that name")
        return
    if any(name in (server.name, server_folder(folder, server).name) for server in _servers(settings)):
        error = InvalidInputError(f"{name!r} is a server, and only a client can be revoked")
        error.add_note(
            f"give the server another name in {folder / CONFIG} and run --renew: "
            "a client with the new config refuses the old certificate"
        )
        raise error
    known = sorted({*_roster(folder), *(path.name for path in own.parent.glob("*") if path.is_dir())})
    error = InvalidInputError(f"there is no client {name!r}: the clients are {', '.join(known) or 'none'}")
    error.add_note(f"if it is one whose folder was moved away, make the empty folder {own} and try again")
    raise error


def _certificate_in(folder: Path) -> x509.Certificate | None:
    try:
        return x509.load_pem_x509_certificate((folder / "cert.pem").read_bytes())
    except (OSError, ValueError):
        return None


def _roster(folder: Path) -> dict[str, str]:
    try:
        roster = json.loads((folder / _ROSTER).read_bytes())
    except FileNotFoundError:
        return {}
    except ValueError:
        roster = None
    if not isinstance(roster, dict) or any(each not in (_READ_ONLY, _READ_WRITE) for each in roster.values()):
        raise InvalidInputError(
            f'{folder / _ROSTER} is damaged: it maps each client to "{_READ_ONLY}" or "{_READ_WRITE}"'
        )
    return roster


def _revoked(folder: Path, authority: Authority) -> frozenset[str]:
    try:
        revoked = rights.read_revocations(folder / "authority", [authority.certificate])
    except ValueError as error:
        raise InvalidInputError(f"{error}: copy it back from a server's folder") from None
    # An authority that is kept offline may come back without its latest list.
    for server in (folder / "servers").glob("*"):
        with suppress(ValueError):
            revoked |= rights.read_revocations(server, [authority.certificate])
    return revoked


def _write_revocations(
    folder: Path, settings: Settings, authority: Authority, revoked: frozenset[str]
) -> None:
    signed = rights.sign_revocations(revoked, authority.key)
    for target in (folder / "authority", *(server_folder(folder, each) for each in _servers(settings))):
        _write(target / rights.REVOCATIONS, signed)


def _write_client(
    folder: Path, settings: Settings, authority: Authority, name: str, *, read_only: bool
) -> Path:
    roster = _roster(folder) | {name: _READ_ONLY if read_only else _READ_WRITE}
    _write(folder / _ROSTER, json.dumps(roster, indent=2, sort_keys=True).encode() + b"\n")
    target = folder / "clients" / name
    _write_credentials(target, authority.issue_client(name, read_only=read_only), authority)
    _write(target / CONFIG, _config(settings, "."))
    return target / CONFIG


def _config(settings: Settings, tls: str) -> bytes:
    def entry(server: Endpoint) -> str:
        name = f", name = {json.dumps(server.name)}" if server.name else ""
        return f"{{ address = {json.dumps(server.address)}{name} }}"

    lines = [f'tls = "{tls}"', "nodes = [", *(f"    {entry(node)}," for node in settings.nodes), "]"]
    if settings.dealer:
        lines.append(f"dealer = {entry(settings.dealer)}")
    if settings.colluders > 1:
        lines.append(f"colluders = {settings.colluders}")
    return "\n".join([*lines, ""]).encode()


def _write_credentials(target: Path, pair: KeyPair, authority: Authority) -> None:
    _write_pair(target, pair)
    _write(target / "ca.pem", authority.certificate_pem)


def _write_pair(target: Path, pair: KeyPair) -> None:
    _write(target / "key.pem", pair.key_pem)
    _write(target / "cert.pem", pair.certificate_pem)


def _write(path: Path, data: bytes) -> None:
    """Whole or not at all, and from its first moment readable by the owner alone."""
    for folder in reversed([parent for parent in path.parents if not parent.exists()]):
        folder.mkdir(mode=0o700)
    with atomic_file(path, mode=0o600) as file:
        file.write(data)
