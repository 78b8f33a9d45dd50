"""A server's --tls folder, which it can read again while it runs."""

from functools import lru_cache
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import NamedTuple

import grpc
from cryptography import x509

from sparseshare.server._rpc.calls import log
from sparseshare.v1 import rights
from sparseshare.v1.transport import read_credentials


class Caller(NamedTuple):
    name: str
    read_only: bool


class TlsFolder:
    def __init__(self, folder: Path) -> None:
        """Raises ValueError."""
        self._folder = folder
        self._authority_pem, self._key_pem, self._chain_pem = read_credentials(folder)
        self._authorities = x509.load_pem_x509_certificates(self._authority_pem)
        self._certificate = x509.load_pem_x509_certificate(self._chain_pem)
        self._renewals: SimpleQueue[grpc.ServerCertificateConfiguration] = SimpleQueue()
        try:
            self.revoked = rights.read_revocations(folder, self._authorities)
        except ValueError as error:
            raise ValueError(f"{error}: copy it again from the folder of `sparseshare init`") from None

    def credentials(self) -> grpc.ServerCredentials:
        return grpc.dynamic_ssl_server_credentials(
            self._configuration(),
            self._latest_renewal,  # type: ignore[arg-type]  # The stubs leave out the documented None.
            require_client_authentication=True,
        )

    def caller(self, context: grpc.ServicerContext) -> Caller | None:
        """None unless the call came with a client's certificate."""
        (certificate,) = context.auth_context().get("x509_pem_cert", [b""])
        return _caller(certificate)

    def reload(self) -> None:
        """A fault in the list does not hold up the certificate, nor the reverse."""
        for what, take in (
            ("revocation list", self._take_revocations),
            ("certificate", self._take_certificate),
        ):
            try:
                take()
            except ValueError as error:
                log.error("keeping the old %s: %s", what, error)

    def log_state(self) -> None:
        if fault := rights.date_fault(self._certificate):
            log.error("clients will refuse this server: its certificate %s", fault)
        log.info(
            "certificate valid until %s; revoked clients: %s",
            self._certificate.not_valid_after_utc.date(),
            ", ".join(sorted(self.revoked)) or "none",
        )

    def _take_revocations(self) -> None:
        listed = rights.read_revocations(self._folder, self._authorities)
        if dropped := self.revoked - listed:
            log.error(
                "%s is missing or out of date: a restart would let %s in again",
                self._folder / rights.REVOCATIONS,
                ", ".join(sorted(dropped)),
            )
        self.revoked |= listed

    def _take_certificate(self) -> None:
        authority_pem, key_pem, chain_pem = read_credentials(self._folder)
        if x509.load_pem_x509_certificates(authority_pem) != self._authorities:
            # The old authority's clients would keep their open connections.
            raise ValueError("ca.pem has changed, and another authority needs a restart")
        if chain_pem == self._chain_pem:
            return
        chain = x509.load_pem_x509_certificates(chain_pem)
        if not any(rights.is_issued_by(each, self._authorities) for each in chain):
            raise ValueError("the new one was not issued by the authority in ca.pem")
        if not rights.is_server(chain[0]):
            raise ValueError("the new one is not a server's")
        if fault := rights.date_fault(chain[0]):
            raise ValueError(f"the new one {fault}")
        self._key_pem, self._chain_pem, self._certificate = key_pem, chain_pem, chain[0]
        self._renewals.put(self._configuration())

    def _configuration(self) -> grpc.ServerCertificateConfiguration:
        return grpc.ssl_server_certificate_configuration(
            [(self._key_pem, self._chain_pem)], self._authority_pem
        )

    def _latest_renewal(self) -> grpc.ServerCertificateConfiguration | None:
        """gRPC asks before each handshake. None keeps what it has."""
        latest = None
        try:
            while True:
                latest = self._renewals.get_nowait()
        except Empty:
            return latest


@lru_cache(maxsize=256)
def _caller(pem: bytes) -> Caller | None:
    try:
        certificate = x509.load_pem_x509_certificate(pem)
        if rights.is_client(certificate):
            return Caller(rights.holder(certificate), rights.is_read_only(certificate))
    except ValueError:
        pass
    return None
