"""Who may make which call, and the end of a revoked client's calls."""

import threading
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, TypeVar

import grpc

from sparseshare.core.errors import SparseShareError

if TYPE_CHECKING:
    from sparseshare.server._rpc.tls import TlsFolder

Message = TypeVar("Message")

_READING = {
    *(
        f"/sparseshare.v1.StorageService/{name}"
        for name in ("Identify", "Stat", "List", "Retrieve", "Multiply")
    ),
    *(f"/sparseshare.v1.DealerService/{name}" for name in ("Describe", "Optimize", "Decode")),
    *(f"/grpc.health.v1.Health/{name}" for name in ("Check", "Watch")),
    "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
}
"""All that a read-only client may call."""
_IDLE_SECONDS = 10


class UnwelcomeError(SparseShareError):
    """The certificate gives no rights here."""


class ForbiddenError(SparseShareError):
    """The certificate gives no right to this call."""


class Pass:
    """One call's right to go on. It ends when the client is revoked."""

    def __init__(self, context: grpc.ServicerContext, client: str, tls: "TlsFolder | None") -> None:
        self._context, self._client, self._tls = context, client, tls
        self._finish: Callable[[], None] | None = None
        self._lock = threading.Lock()

    @property
    def is_revoked(self) -> bool:
        return self._tls is not None and self._client in self._tls.revoked

    @property
    def _refusal(self) -> str:
        return f"the certificate of the client {self._client!r} is revoked"

    def check(self) -> None:
        if self.is_revoked:
            raise UnwelcomeError(self._refusal)

    def checked(self, messages: Iterable[Message]) -> Iterator[Message]:
        for message in messages:
            self.check()
            yield message

    def outlive_handler(self, finish: Callable[[], None]) -> None:
        """The call stays open with no thread to check it. `finish` sends its status."""
        self._finish = finish
        if self.is_revoked:
            self.expel()

    def expel(self) -> None:
        with self._lock:
            finish, self._finish = self._finish, None
        if finish:
            self._context.set_code(grpc.StatusCode.UNAUTHENTICATED)
            self._context.set_details(self._refusal)
            finish()

    def cancel(self) -> None:
        self._context.cancel()


class Access:
    def __init__(self, tls: "TlsFolder | None") -> None:
        self._tls = tls
        self._open: set[Pass] = set()

    def admit(self, method: str, context: grpc.ServicerContext) -> Pass:
        if self._tls is None:
            return Pass(context, "", None)
        caller = self._tls.caller(context)
        if caller is None:
            raise UnwelcomeError("the certificate is not a client certificate")
        admitted = Pass(context, caller.name, self._tls)
        self._open.add(admitted)  # Before the check, so that no revocation falls between the two.
        if not context.add_callback(lambda: self._open.discard(admitted)):
            self._open.discard(admitted)
        admitted.check()
        if caller.read_only and method not in _READING:
            raise ForbiddenError(f"the certificate of the client {caller.name!r} is read-only")
        return admitted

    def expel_revoked(self) -> None:
        """A stream is told why at its next message. One that stays idle is cancelled, to free its place."""
        revoked = [each for each in self._open.copy() if each.is_revoked]
        for each in revoked:
            each.expel()

        def cancel_idle() -> None:
            for each in self._open.copy().intersection(revoked):
                each.cancel()

        if revoked:
            timer = threading.Timer(_IDLE_SECONDS, cancel_idle)
            timer.daemon = True
            timer.start()
