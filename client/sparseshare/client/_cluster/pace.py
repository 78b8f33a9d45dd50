"""Telling a slow node from a slow network. This decides whom else to ask, and never that a node is down."""

import math
import statistics
import time
from collections import deque

TOLERANCE = 4
"""A node is slow if it takes this many times as long as its peers."""
_LONGEST_BENCHING = 300


class Pace:
    """The durations of recent steps of like size, over all nodes."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=32)

    def record(self, seconds: float) -> None:
        self._recent.append(seconds)

    @property
    def allowance(self) -> float:
        recent = self._recent.copy()
        return TOLERANCE * statistics.median(recent) if recent else math.inf


class Stopwatch:
    """Times one stream's steps. Time spent waiting for this program does not count against the node."""

    def __init__(self, pace: Pace) -> None:
        self._pace = pace
        self._began: float | None = None
        self._debt = 0.0
        self._steps_at_once = 1

    def start(self) -> None:
        self._began = time.monotonic()

    def pause(self) -> None:
        """End a wait that is not a step."""
        self._began = None

    def stop(self, steps: int = 1) -> None:
        """End a wait that brought so many steps at once. The next is expected to bring as many."""
        self._steps_at_once = steps
        began, self._began = self._began, None
        if began is not None:
            seconds = time.monotonic() - began
            self._debt = max(self._debt + seconds - self._allowance, 0)
            self._pace.record(seconds / steps)

    @property
    def waiting_since(self) -> float:
        return self._began or time.monotonic()

    @property
    def lag(self) -> float:
        """How far this step and earlier ones are past their allowance, so a trickle counts like a freeze."""
        return self._debt + max(time.monotonic() - self.waiting_since - self._allowance, 0)

    @property
    def _allowance(self) -> float:
        return self._steps_at_once * self._pace.allowance


class Bench:
    """A node that fell behind sits out a while, and twice as long after each relapse."""

    def __init__(self) -> None:
        self._strikes = 0
        self._until = 0.0

    @property
    def is_sitting_out(self) -> bool:
        return time.monotonic() < self._until

    def kept_up(self) -> None:
        self._strikes = 0

    def fell_behind(self) -> None:
        self._strikes = min(self._strikes + 1, 10)
        self._until = time.monotonic() + min(2.0 * 2**self._strikes, _LONGEST_BENCHING)
