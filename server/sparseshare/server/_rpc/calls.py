"""What happens around every call: the check of the caller, the limit, status codes, logs and metrics."""

import errno
import logging
import sqlite3
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import grpc
from google.protobuf.message import DecodeError

from sparseshare.core import errors
from sparseshare.server._rpc.access import Access, ForbiddenError, Pass, UnwelcomeError
from sparseshare.server._rpc.errors import NoRoomError, WrongStateError
from sparseshare.v1.storage_pb2 import MultiplyRequest, StoreRequest
from sparseshare.v1.wire import parse_chunks, parse_vectors

log = logging.getLogger("sparseshare.server")

Observer = Callable[[str, str, float], None]
"""Told each call's method, status and seconds."""

_CODES: dict[type[Exception], grpc.StatusCode] = {
    errors.InvalidInputError: grpc.StatusCode.INVALID_ARGUMENT,
    errors.NotFoundError: grpc.StatusCode.NOT_FOUND,
    errors.AlreadyExistsError: grpc.StatusCode.ALREADY_EXISTS,
    errors.ConflictError: grpc.StatusCode.ABORTED,
    errors.CorruptionError: grpc.StatusCode.DATA_LOSS,
    errors.NewerFormatError: grpc.StatusCode.DATA_LOSS,
    NoRoomError: grpc.StatusCode.RESOURCE_EXHAUSTED,
    WrongStateError: grpc.StatusCode.FAILED_PRECONDITION,
    UnwelcomeError: grpc.StatusCode.UNAUTHENTICATED,
    ForbiddenError: grpc.StatusCode.PERMISSION_DENIED,
}
_PROBES = {
    "/grpc.health.v1.Health/Check",
    "/grpc.health.v1.Health/Watch",
    "/sparseshare.v1.StorageService/Identify",
}
"""They have threads of their own, so that a busy server does not look dead."""
_PARSERS = {
    "/sparseshare.v1.StorageService/Store": partial(parse_chunks, StoreRequest),
    "/sparseshare.v1.StorageService/Multiply": partial(parse_vectors, MultiplyRequest, "operands"),
}
_PROBE_THREADS = 16
_REFUSING_THREADS = 4


@contextmanager
def from_caller() -> Iterator[None]:
    """Damage in what a caller sent is a bad request, not a loss of data."""
    try:
        yield
    except errors.CorruptionError as error:
        raise errors.InvalidInputError(str(error)) from None


class Calls(grpc.ServerInterceptor):
    def __init__(self, access: Access, max_calls: int, observe: Observer | None) -> None:
        self._access = access
        self._max_calls = max_calls
        self._observe = observe
        # gRPC's own limit would count probes too. A refusal waits for nothing, so a few spare threads do.
        self._places = threading.BoundedSemaphore(max_calls)
        self.pool = ThreadPoolExecutor(max_calls + _REFUSING_THREADS)
        self._probe_pool = ThreadPoolExecutor(_PROBE_THREADS)

    def close(self) -> None:
        self.pool.shutdown()
        self._probe_pool.shutdown()

    def intercept_service(self, continuation: Any, handler_call_details: grpc.HandlerCallDetails) -> Any:
        handler = continuation(handler_call_details)
        if handler is None:
            return None
        method = handler_call_details.method
        kind = "_".join(
            "stream" if flag else "unary" for flag in (handler.request_streaming, handler.response_streaming)
        )
        behaviour = getattr(handler, kind)

        def parsed(requests: Iterator[bytes], admitted: Pass) -> Any:
            # Left to gRPC, bytes that do not parse would be answered with INTERNAL.
            messages = map(_PARSERS.get(method, handler.request_deserializer), admitted.checked(requests))
            if handler.request_streaming:
                return messages
            if (request := next(messages, None)) is None:
                raise errors.InvalidInputError("the call has no request")
            return request

        def unary(requests: Iterator[bytes], context: grpc.ServicerContext) -> Any:
            with self._guard(method, context) as admitted:
                return behaviour(parsed(requests, admitted), context)

        def stream(requests: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[Any]:
            with self._guard(method, context) as admitted:
                yield from admitted.checked(behaviour(parsed(requests, admitted), context))

        def subscription(requests: Iterator[bytes], context: grpc.ServicerContext, send: Any) -> None:
            def send_while_open(response: Any) -> None:
                if context.is_active():
                    send(response)

            with self._guard(method, context) as admitted:
                behaviour(parsed(requests, admitted), context, send_while_open)
            admitted.outlive_handler(lambda: send_while_open(None))

        wrapped: Any = stream if handler.response_streaming else unary
        if getattr(behaviour, "experimental_non_blocking", False):  # The health service's Watch.
            wrapped = subscription
            wrapped.experimental_non_blocking = True
        if method in _PROBES:
            wrapped.experimental_thread_pool = self._probe_pool
        # gRPC would hold a thread until a single request came, before the caller was checked or counted.
        # So each is taken as a stream, which is the same on the wire.
        make = getattr(grpc, f"stream_{kind.partition('_')[2]}_rpc_method_handler")
        return make(
            wrapped, None, lambda sent: sent if type(sent) is bytes else handler.response_serializer(sent)
        )

    @contextmanager
    def _guard(self, method: str, context: grpc.ServicerContext) -> Iterator[Pass]:
        began, code, name = time.monotonic(), grpc.StatusCode.CANCELLED, method.rpartition("/")[2]
        try:
            try:
                admitted = self._access.admit(method, context)
                with self._place(method):
                    yield admitted
                code = grpc.StatusCode.OK
                return
            except Exception as error:
                code, detail = _status(error)
            level = logging.DEBUG if code == grpc.StatusCode.CANCELLED else logging.WARNING
            log.log(level, "%s from %s: %s: %a", name, context.peer(), code.name, detail)
            context.abort(code, detail)
        finally:
            if self._observe:
                self._observe(name, code.name, time.monotonic() - began)

    @contextmanager
    def _place(self, method: str) -> Iterator[None]:
        if method in _PROBES:
            yield
            return
        if not self._places.acquire(blocking=False):
            raise NoRoomError(f"the server is busy: it is at its --max-calls of {self._max_calls}")
        try:
            yield
        finally:
            self._places.release()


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
