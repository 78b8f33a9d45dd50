"""What happens around every call: the check of the caller, status codes, logs and metrics."""

import errno
import logging
import sqlite3
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import grpc
from google.protobuf.message import DecodeError

from sparseshare.core import errors
from sparseshare.server._errors import NoRoomError, WrongStateError

log = logging.getLogger("sparseshare.server")

Observer = Callable[[str, str, float], None]
"""Told each call's method, status and seconds."""

_CODES: dict[type[Exception], grpc.StatusCode] = {
    errors.InvalidInputError: grpc.StatusCode.INVALID_ARGUMENT,
    errors.NotFoundError: grpc.StatusCode.NOT_FOUND,
    errors.AlreadyExistsError: grpc.StatusCode.ALREADY_EXISTS,
    errors.ConflictError: grpc.StatusCode.ABORTED,
    errors.CorruptionError: grpc.StatusCode.DATA_LOSS,
    NoRoomError: grpc.StatusCode.RESOURCE_EXHAUSTED,
    WrongStateError: grpc.StatusCode.FAILED_PRECONDITION,
}


@contextmanager
def from_caller() -> Iterator[None]:
    """Damage in what a caller sent is a bad request, not a loss of data."""
    try:
        yield
    except errors.CorruptionError as error:
        raise errors.InvalidInputError(str(error)) from None


class Calls(grpc.ServerInterceptor):
    def __init__(self, tls: bool, observe: Observer | None) -> None:
        self._tls = tls
        self._observe = observe

    def intercept_service(self, continuation: Any, handler_call_details: grpc.HandlerCallDetails) -> Any:
        handler = continuation(handler_call_details)
        if handler is None:
            return None
        method = handler_call_details.method.rpartition("/")[2]
        kind = "_".join(
            "stream" if flag else "unary" for flag in (handler.request_streaming, handler.response_streaming)
        )
        behaviour = getattr(handler, kind)

        def parsed(request: Any) -> Any:
            # Left to gRPC, bytes that do not parse would be answered with INTERNAL.
            parse = handler.request_deserializer
            return map(parse, request) if handler.request_streaming else parse(request)

        def unary(request: Any, context: grpc.ServicerContext) -> Any:
            with self._guard(method, context):
                return behaviour(parsed(request), context)

        def stream(request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
            with self._guard(method, context):
                yield from behaviour(parsed(request), context)

        def subscription(request: Any, context: grpc.ServicerContext, send: Any) -> Any:
            with self._guard(method, context):
                return behaviour(parsed(request), context, send)

        wrapped: Any = stream if handler.response_streaming else unary
        if getattr(behaviour, "experimental_non_blocking", False):  # The health service's Watch.
            wrapped = subscription
            wrapped.experimental_non_blocking = True
        make = getattr(grpc, f"{kind}_rpc_method_handler")
        return make(wrapped, None, handler.response_serializer)

    @contextmanager
    def _guard(self, method: str, context: grpc.ServicerContext) -> Iterator[None]:
        began, code = time.monotonic(), grpc.StatusCode.CANCELLED
        try:
            if self._tls and not _is_client(*context.auth_context().get("x509_pem_cert", [b""])):
                code, detail = grpc.StatusCode.UNAUTHENTICATED, "the certificate is not a client certificate"
            else:
                try:
                    yield
                    code = grpc.StatusCode.OK
                    return
                except Exception as error:
                    code, detail = _status(error)
            level = logging.DEBUG if code == grpc.StatusCode.CANCELLED else logging.WARNING
            log.log(level, "%s from %s: %s: %a", method, context.peer(), code.name, detail)
            context.abort(code, detail)
        finally:
            if self._observe:
                self._observe(method, code.name, time.monotonic() - began)


def _status(error: Exception) -> tuple[grpc.StatusCode, str]:
    if type(error) in _CODES:
        return _CODES[type(error)], str(error)[:1000]
    if isinstance(error, DecodeError):
        return grpc.StatusCode.INVALID_ARGUMENT, "the request is not a valid protobuf message"
    if isinstance(error, grpc.RpcError):
        return grpc.StatusCode.CANCELLED, "the caller went away"
    if (isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)) or (
        getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL
    ):
        return grpc.StatusCode.RESOURCE_EXHAUSTED, "the node's disk is full"
    if isinstance(error, MemoryError):
        return grpc.StatusCode.RESOURCE_EXHAUSTED, "the server is out of memory"
    # An unforeseen message might quote a value or a share, so only its type and place are told.
    cause = getattr(error, "strerror", None) or getattr(error, "sqlite_errorname", "")
    log.error("%s %s\n%s", type(error).__name__, cause, "".join(traceback.format_tb(error.__traceback__)))
    return grpc.StatusCode.INTERNAL, f"{type(error).__name__} {cause}".strip()


@lru_cache(maxsize=256)
def _is_client(certificate: bytes) -> bool:
    """TLS lets in a certificate that states no purpose. Only one made for a client may pass here."""
    from cryptography import x509

    try:
        extensions = x509.load_pem_x509_certificate(certificate).extensions
        purposes = extensions.get_extension_for_class(x509.ExtendedKeyUsage).value
    except (ValueError, x509.ExtensionNotFound):
        return False
    oid = x509.oid.ExtendedKeyUsageOID
    return oid.CLIENT_AUTH in purposes and oid.SERVER_AUTH not in purposes
