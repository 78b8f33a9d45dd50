"""Bounded, ordered use of several cores. numpy, AES, BLAKE3 and zstd all release the interpreter lock."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from sparseshare.core.util import effort

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORKERS = min(os.cpu_count() or 1, 4)


@cache
def _pool() -> ThreadPoolExecutor:
    """One for good: new threads would get other arenas of malloc, each of which keeps what it frees."""
    return ThreadPoolExecutor(os.cpu_count() or 1, "sparseshare-worker")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # Its threads are not copied.


def ordered_map(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map`, working a few items ahead. `items` may come from another, but `function` must not call it."""
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(_pool().submit(function, item))
            if len(pending) > _WORKERS:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def decoding_map(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Kernels leave so little to do that, on two cores, handing it to a thread costs more than it saves."""
    if _WORKERS <= 2 and effort.has_paid_off():
        return map(function, items)
    return ordered_map(function, items)
