"""Bounded, ordered use of several cores. numpy, AES, BLAKE3 and zstd all release the interpreter lock."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from sparseshare.core.util import effort

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORKERS = min(os.cpu_count() or 1, 4)
_KEPT_POOLS = 3  # Maps nest.
_idle_pools: list[ThreadPoolExecutor] = []

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle_pools.clear)  # Their threads are not copied.


def ordered_map(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map`, working a few items ahead."""
    pending: deque[Future[Result]] = deque()
    with _borrowed_pool() as pool:
        try:
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > _WORKERS:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


@contextmanager
def _borrowed_pool() -> Iterator[ThreadPoolExecutor]:
    """Pools are kept, as new threads would get other arenas of malloc, each of which keeps what it frees."""
    try:
        pool = _idle_pools.pop()
    except IndexError:
        pool = ThreadPoolExecutor(_WORKERS, "sparseshare-worker")
    try:
        yield pool
    finally:
        if len(_idle_pools) >= _KEPT_POOLS:
            pool.shutdown(wait=False)
        else:
            _idle_pools.append(pool)


def decoding_map(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Kernels leave so little to do that, on two cores, handing it to a thread costs more than it saves."""
    if _WORKERS <= 2 and effort.has_paid_off():
        return map(function, items)
    return ordered_map(function, items)
