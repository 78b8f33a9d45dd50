"""A cluster's authority, certificates and config, as `sparseshare init` writes them."""

import datetime
import ipaddress
import json
import os
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from sparseshare.client._settings import Endpoint, Settings, read_config
from sparseshare.core.errors import AlreadyExistsError, InvalidInputError
from sparseshare.v1.transport import split_address

CONFIG = "cluster.toml"
_OWNER = "owner"
_AUTHORITY_DAYS = 3650
_CERTIFICATE_DAYS = 365
_DOMAIN = ".sparseshare.internal"
_PEM = serialization.Encoding.PEM


def create_cluster(folder: Path, nodes: Sequence[Endpoint], dealer: str | None) -> Settings:
    named = tuple(Endpoint(node.address, f"node-{i}{_DOMAIN}") for i, node in enumerate(nodes, 1))
    settings = Settings(
        named, Endpoint(dealer, f"dealer{_DOMAIN}") if dealer else None, folder / "clients" / _OWNER
    )
    if (folder / CONFIG).exists() or (folder / "authority").exists():
        raise AlreadyExistsError(
            f"{folder} holds a cluster already: see --add-client and --renew, or use another folder"
        )
    key = ec.generate_private_key(ec.SECP256R1())
    name = _subject(f"sparseshare authority {os.urandom(4).hex()}")
    certificate = (
        _builder(name, name, key, _AUTHORITY_DAYS)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(_key_usage(authority=True), critical=True)
        .sign(key, hashes.SHA256())
    )
    _write_pair(folder / "authority", key, certificate)
    _write(folder / CONFIG, _config(settings, f"clients/{_OWNER}"))
    _write_client(folder, settings, _OWNER)
    renew(folder)
    return settings


def add_client(folder: Path, name: str) -> Path:
    """Returns the client's config, in a folder that holds all that the client needs."""
    if not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,62}", name, re.ASCII):
        raise InvalidInputError(
            f"a client's name is up to 63 letters, digits, dots and hyphens, not {name!r}"
        )
    settings = read_config(folder / CONFIG)
    if (folder / "clients" / name).exists():
        raise AlreadyExistsError(f"the client {name!r} exists already: --renew renews its certificate")
    return _write_client(folder, settings, name)


def renew(folder: Path) -> Settings:
    """New keys and certificates for every server in the config and for every client."""
    settings = read_config(folder / CONFIG)
    for server in filter(None, (*settings.nodes, settings.dealer)):
        host = split_address(server.address)[0]
        try:
            names: list[x509.GeneralName] = [x509.IPAddress(ipaddress.ip_address(host))]
        except ValueError:
            names = [x509.DNSName(host)]
        target = server_folder(folder, server)
        _issue(folder, target, target.name, [*names, x509.DNSName(str(server.name))])
    for client in sorted(path for path in (folder / "clients").glob("*") if path.is_dir()):
        _write_client(folder, settings, client.name)
    return settings


def server_folder(folder: Path, server: Endpoint) -> Path:
    if not re.fullmatch(r"[a-z0-9-]{1,63}(\.[a-z0-9-]+)*", server.name or ""):
        raise InvalidInputError(
            f'{server.address} needs a name in the config, such as name = "node-5{_DOMAIN}"'
        )
    return folder / "servers" / str(server.name).removesuffix(_DOMAIN)


def _write_client(folder: Path, settings: Settings, name: str) -> Path:
    target = folder / "clients" / name
    _issue(folder, target, name, None)
    _write(target / CONFIG, _config(settings, "."))
    return target / CONFIG


def _issue(folder: Path, target: Path, name: str, hosts: list[x509.GeneralName] | None) -> None:
    """A server's certificate if it has hosts, and else a client's. Neither can pass as the other."""
    try:
        signer = serialization.load_pem_private_key((folder / "authority" / "key.pem").read_bytes(), None)
        authority = x509.load_pem_x509_certificate((folder / "authority" / "cert.pem").read_bytes())
    except (OSError, ValueError, TypeError) as error:
        raise InvalidInputError(f"cannot read the authority in {folder / 'authority'}: {error}") from None
    if not isinstance(signer, ec.EllipticCurvePrivateKey):
        raise InvalidInputError(f"the key in {folder / 'authority'} was not made by `sparseshare init`")
    key = ec.generate_private_key(ec.SECP256R1())
    purpose = ExtendedKeyUsageOID.SERVER_AUTH if hosts else ExtendedKeyUsageOID.CLIENT_AUTH
    builder = (
        _builder(_subject(name), authority.subject, key, _CERTIFICATE_DAYS)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(_key_usage(authority=False), critical=True)
        .add_extension(x509.ExtendedKeyUsage([purpose]), critical=False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), critical=False
        )
    )
    if hosts:
        builder = builder.add_extension(x509.SubjectAlternativeName(hosts), critical=False)
    _write_pair(target, key, builder.sign(signer, hashes.SHA256()))
    _write(target / "ca.pem", authority.public_bytes(_PEM))


def _subject(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])


def _builder(
    subject: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePrivateKey, days: int
) -> x509.CertificateBuilder:
    now = datetime.datetime.now(datetime.UTC)
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(issuer)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - datetime.timedelta(days=1))  # Clocks differ.
        .not_valid_after(now + datetime.timedelta(days=days))
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )


def _key_usage(*, authority: bool) -> x509.KeyUsage:
    unused = (
        "content_commitment",
        "key_encipherment",
        "data_encipherment",
        "key_agreement",
        "encipher_only",
        "decipher_only",
    )
    return x509.KeyUsage(
        digital_signature=not authority,
        key_cert_sign=authority,
        crl_sign=authority,
        **dict.fromkeys(unused, False),
    )


def _config(settings: Settings, tls: str) -> bytes:
    def entry(server: Endpoint) -> str:
        name = f", name = {json.dumps(server.name)}" if server.name else ""
        return f"{{ address = {json.dumps(server.address)}{name} }}"

    lines = [f'tls = "{tls}"', "nodes = [", *(f"    {entry(node)}," for node in settings.nodes), "]"]
    lines += [f"dealer = {entry(settings.dealer)}"] if settings.dealer else []
    return "\n".join([*lines, ""]).encode()


def _write_pair(target: Path, key: ec.EllipticCurvePrivateKey, certificate: x509.Certificate) -> None:
    _write(
        target / "key.pem",
        key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()),
    )
    _write(target / "cert.pem", certificate.public_bytes(_PEM))


def _write(path: Path, data: bytes) -> None:
    """Whole or not at all, and from its first moment readable by the owner alone."""
    for folder in reversed([parent for parent in path.parents if not parent.exists()]):
        folder.mkdir(mode=0o700)
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as aside:
        aside.write(data)
        aside.flush()
        os.fsync(aside.fileno())
    Path(aside.name).replace(path)
