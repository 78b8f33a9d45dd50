"""What a certificate or a revocation list says. `init` writes them, and servers and clients read them."""

import datetime
import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

READ_ONLY_HOST = x509.DNSName("read-only.sparseshare.invalid")
"""The only host of a read-only client's certificate. No server can have a name under `.invalid`."""
REVOCATIONS = "revoked.json"

_REVOCATIONS_FORMAT = 1
_SIGNATURE = ec.ECDSA(hashes.SHA256())


def holder(certificate: x509.Certificate) -> str:
    names = certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME)
    return str(names[0].value) if names else ""


def hosts(certificate: x509.Certificate) -> list[x509.GeneralName]:
    try:
        return list(certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value)
    except x509.ExtensionNotFound:
        return []


def purposes(certificate: x509.Certificate) -> list[x509.ObjectIdentifier]:
    try:
        return list(certificate.extensions.get_extension_for_class(x509.ExtendedKeyUsage).value)
    except x509.ExtensionNotFound:
        return []


def is_read_only(certificate: x509.Certificate) -> bool:
    return hosts(certificate) == [READ_ONLY_HOST]


def is_client(certificate: x509.Certificate) -> bool:
    """TLS lets in a certificate that states no purpose. Only one made for a client may pass here."""
    stated = purposes(certificate)
    serves = ExtendedKeyUsageOID.SERVER_AUTH in stated and not is_read_only(certificate)
    return ExtendedKeyUsageOID.CLIENT_AUTH in stated and not serves


def is_server(certificate: x509.Certificate) -> bool:
    stated = purposes(certificate)
    return (not stated or ExtendedKeyUsageOID.SERVER_AUTH in stated) and not is_read_only(certificate)


def is_issued_by(certificate: x509.Certificate, authorities: Sequence[x509.Certificate]) -> bool:
    for authority in authorities:
        with suppress(ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
            certificate.verify_directly_issued_by(authority)
            return True
    return False


def date_fault(certificate: x509.Certificate) -> str | None:
    """The end of a sentence about a certificate that is not valid now."""
    now = datetime.datetime.now(datetime.UTC)
    if now > certificate.not_valid_after_utc:
        return f"expired on {certificate.not_valid_after_utc:%Y-%m-%d}"
    if now < certificate.not_valid_before_utc:
        return f"is not yet valid, until {certificate.not_valid_before_utc:%Y-%m-%d %H:%M} UTC"
    return None


def sign_revocations(clients: Iterable[str], key: ec.EllipticCurvePrivateKey) -> bytes:
    """The list has names, not serial numbers, so that it covers certificates of which no record was kept."""
    names = sorted(clients)
    signature = key.sign(_signed_bytes(names), _SIGNATURE)
    document = {"format": _REVOCATIONS_FORMAT, "clients": names, "signature": signature.hex()}
    return json.dumps(document, indent=2).encode() + b"\n"


def read_revocations(folder: Path, authorities: Sequence[x509.Certificate]) -> frozenset[str]:
    """The revoked clients: none if the folder has no list. Raises ValueError."""
    path = folder / REVOCATIONS
    try:
        document = json.loads(path.read_bytes())
        version = document["format"]
        if version == _REVOCATIONS_FORMAT:
            names, signature = document["clients"], bytes.fromhex(document["signature"])
    except OSError as error:
        if isinstance(error, FileNotFoundError) and not path.is_symlink():
            return frozenset()
        raise ValueError(f"cannot read the revocation list {path}: {error.strerror}") from None
    except (ValueError, TypeError, KeyError, RecursionError):
        raise ValueError(f"the revocation list {path} is damaged") from None
    if version != _REVOCATIONS_FORMAT:
        raise ValueError(f"the revocation list {path} has format {version!a:.20}, which needs an upgrade")
    for key in (authority.public_key() for authority in authorities):
        if isinstance(key, ec.EllipticCurvePublicKey):
            with suppress(InvalidSignature):
                key.verify(signature, _signed_bytes(names), _SIGNATURE)
                return frozenset(names)
    raise ValueError(f"the revocation list {path} was altered, or signed by another cluster's authority")


def _signed_bytes(names: list[str]) -> bytes:
    return b"sparseshare revocations 1\0" + json.dumps(names, separators=(",", ":")).encode()
