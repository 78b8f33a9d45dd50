"""Decoded sub-shares, kept for the next product within a cap on memory."""

import threading
import time
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from sparseshare.core.schemes.products import Panel

Item = TypeVar("Item")
Key = tuple[str, Panel]
"""A panel and its first file. File names are never reused, so a key never goes stale."""

# A solver cycles through its sub-shares, and plain LRU would evict each just before its turn.
_PROTECTED_SECONDS = 5.0


@dataclass
class _Slot(Generic[Item]):
    size: int
    used: float
    items: list[Item] | None = None
    settled: threading.Event = field(default_factory=threading.Event)
    """Set once its loading has ended, well or not."""


class Cache(Generic[Item]):
    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._slots: dict[Key, _Slot[Item]] = {}
        self._lock = threading.Lock()

    @property
    def size(self) -> int:
        with self._lock:
            return sum(slot.size for slot in self._slots.values())

    def has_room(self, size: int) -> bool:
        """Without evicting anything."""
        return self.size + size <= self._capacity

    def get(self, key: Key, size: int, load: Callable[[], Iterable[Item]]) -> Iterable[Item]:
        """The items from memory if they are there or fit there, and otherwise as `load` streams them."""
        while True:
            with self._lock:
                if not (slot := self._slots.get(key)):
                    if not self._make_room(size):
                        return load()
                    slot = self._slots[key] = _Slot(size, float("inf"))
                    break
            slot.settled.wait()
            if slot.items is not None:
                slot.used = time.monotonic()
                return slot.items
        try:
            slot.items, slot.used = list(load()), time.monotonic()
            return slot.items
        except BaseException:
            with self._lock:
                self._slots.pop(key, None)
            raise
        finally:
            slot.settled.set()

    def forget(self, files: Collection[str]) -> None:
        with self._lock:
            self._slots = {key: slot for key, slot in self._slots.items() if key[0] not in files}

    def _make_room(self, size: int) -> bool:
        excess = size + sum(slot.size for slot in self._slots.values()) - self._capacity
        idle_since, victims = time.monotonic() - _PROTECTED_SECONDS, []
        for key, slot in sorted(self._slots.items(), key=lambda item: item[1].used):
            if excess > 0 and slot.used < idle_since:
                victims.append(key)
                excess -= slot.size
        if excess <= 0:
            for key in victims:
                del self._slots[key]
        return excess <= 0
