"""Bounded, ordered use of several cores. numpy, AES, BLAKE3 and zstd all release the interpreter lock."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from sparseshare.core.util import effort

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORKERS = min(os.cpu_count() or 1, 4)


def ordered_map(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map`, working a few items ahead."""
    with ThreadPoolExecutor(_WORKERS, "sparseshare-worker") as pool:
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > _WORKERS:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def decoding_map(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Kernels leave so little to do that, on two cores, handing it to a thread costs more than it saves."""
    if _WORKERS <= 2 and effort.has_paid_off():
        return map(function, items)
    return ordered_map(function, items)
