"""Naming a certificate that is refused or about to expire, where gRPC would only say "Socket closed"."""

import datetime
import ipaddress
import socket
import ssl
import threading
import time
from collections.abc import Sequence
from contextlib import suppress

from cryptography import x509

from sparseshare.client._settings import Endpoint, Settings
from sparseshare.client._util.text import printable
from sparseshare.v1 import rights
from sparseshare.v1.transport import split_address

_NOTICE = datetime.timedelta(days=30)
_RENEW = "run `sparseshare init --renew`"
_NEW_AUTHORITY = "run `sparseshare init` in a new folder, and hand out its certificates"
_FOREIGN = "is foreign: the authority in this client's ca.pem did not issue it"
_PLAINTEXT = "it speaks plaintext, and this client uses TLS: start it with --tls"
_GRPC_TEXTS = {
    "certificate has expired": f"its certificate has expired: {_RENEW}",
    "certificate is not yet valid": "its certificate is not yet valid: check the clocks",
    "unable to get local issuer": f"its certificate {_FOREIGN}",
    "hostname verification": "its certificate bears another name: check the config",
    "wrong_version_number": _PLAINTEXT,
}
"""For a server that only gRPC can reach, as through a proxy."""


def explain_refusal(
    endpoint: Endpoint, credentials: tuple[bytes, bytes, bytes] | None, detail: str, timeout: float
) -> str | None:
    """Why a call ended UNAVAILABLE with `detail`, or None if certificates are not the cause."""
    if credentials is None:
        if _presented([endpoint], timeout):
            return (
                "it demands TLS, and this client has no certificate: use the config from `sparseshare init`"
            )
        return None
    # A server may present anything, and a failed explanation must not hide the failure that it explains.
    with suppress(Exception):
        authorities = x509.load_pem_x509_certificates(credentials[0])
        if fault := _own_fault(x509.load_pem_x509_certificate(credentials[2]), authorities):
            return fault
        if (certificate := _presented([endpoint], timeout).get(endpoint)) and (
            fault := _server_fault(endpoint, certificate, authorities)
        ):
            return fault
    return next((reason for text, reason in _GRPC_TEXTS.items() if text in detail.lower()), None)


def expiry_notices(settings: Settings, reachable: Sequence[Endpoint]) -> list[str]:
    """A sentence for each certificate that expires within 30 days, the dealer's included."""
    credentials = settings.credentials()
    if credentials is None:
        return []
    own = x509.load_pem_x509_certificate(credentials[2])
    held = [("this client's certificate", own, _RENEW)]
    held += [
        ("the authority's certificate", authority, _NEW_AUTHORITY)
        for authority in x509.load_pem_x509_certificates(credentials[0])
        if rights.is_issued_by(own, [authority])
    ]
    servers = list(dict.fromkeys(filter(None, (*reachable, settings.dealer))))
    presented = _presented(servers, settings.timeout)
    for server in servers:
        if server in presented:
            holder = f"the dealer {server.address}" if server == settings.dealer else server.address
            held.append((f"the certificate of {holder}", presented[server], _RENEW))
    now = datetime.datetime.now(datetime.UTC)
    return [
        f"{whose} {'expires' if end > now else 'expired'} on {end:%Y-%m-%d}: {remedy}"
        for whose, certificate, remedy in held
        if (end := certificate.not_valid_after_utc) < now + _NOTICE
    ]


def _own_fault(certificate: x509.Certificate, authorities: list[x509.Certificate]) -> str | None:
    """A server gives no reason for refusing a certificate, so this end must find it."""
    if all(map(rights.date_fault, authorities)):
        return f"the authority's certificate {_date_fault(authorities[0], _NEW_AUTHORITY)}"
    if _is_foreign(certificate, authorities):
        return f"this client's certificate {_FOREIGN}"
    if not rights.is_client(certificate):
        return "this client's certificate is not a client certificate: use a folder from clients/"
    fault = _date_fault(certificate, _RENEW)
    return fault and f"this client's certificate {fault}"


def _server_fault(
    endpoint: Endpoint, certificate: x509.Certificate, authorities: list[x509.Certificate]
) -> str | None:
    if _is_foreign(certificate, authorities):
        return f"its certificate {_FOREIGN}"
    if not rights.is_server(certificate):
        return "its certificate is a client's: start it with its own folder from servers/"
    if fault := _date_fault(certificate, _RENEW):
        return f"its certificate {fault}"
    wanted = endpoint.name or split_address(endpoint.address)[0]
    names = [str(host.value) for host in rights.hosts(certificate)] or [rights.holder(certificate)]
    if not any(_covers(name, wanted) for name in names):
        borne = printable(" and ".join(names)[:200])
        return f"its certificate has the wrong name: it is for {borne}, not {printable(wanted)}"
    return None


def _date_fault(certificate: x509.Certificate, remedy: str) -> str | None:
    fault = rights.date_fault(certificate)
    is_early = certificate.not_valid_before_utc > datetime.datetime.now(datetime.UTC)
    return fault and f"{fault}: {'check the clocks' if is_early else remedy}"


def _is_foreign(certificate: x509.Certificate, authorities: list[x509.Certificate]) -> bool:
    """Said only of an authority like ours, which allows no intermediate that might have signed instead."""
    direct = x509.BasicConstraints(ca=True, path_length=0)
    return not rights.is_issued_by(certificate, authorities) and all(
        any(extension.value == direct for extension in authority.extensions) for authority in authorities
    )


def _covers(name: str, host: str) -> bool:
    with suppress(ValueError):
        return name == str(ipaddress.ip_address(host))
    host = host.lower().removesuffix(".")
    return name.lower() in (host, f"*.{host.partition('.')[2]}")


def _presented(servers: Sequence[Endpoint], timeout: float) -> dict[Endpoint, x509.Certificate]:
    """The certificate of each server that shows one in time."""
    found: dict[Endpoint, x509.Certificate] = {}

    def ask(server: Endpoint) -> None:
        with suppress(OSError, ValueError, x509.InvalidVersion):
            found[server] = x509.load_der_x509_certificate(_handshake(server, timeout))

    # No socket's time-out bounds the look-up of a name, so a late thread is left behind.
    threads = [threading.Thread(target=ask, args=[server], daemon=True) for server in servers]
    deadline = time.monotonic() + timeout
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
    return found.copy()


def _handshake(server: Endpoint, timeout: float) -> bytes:
    """It verifies nothing, so as to see a bad certificate too. Nothing is sent, and no trust follows."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.set_alpn_protocols(["h2"])
    host, port = split_address(server.address)
    with (
        socket.create_connection((host, port), timeout) as plain,
        context.wrap_socket(plain, server_hostname=server.name or host) as secured,
    ):
        return secured.getpeercert(binary_form=True) or b""
