"""Telling a slow node from a slow network: a node is slow only beside its peers."""

import statistics
import time
from collections import deque

_TOLERANCE = 4
_FIRST_ALLOWANCE = 2.0


class Pace:
    """The durations of recent steps of like size, over all nodes."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=32)

    def record(self, seconds: float) -> None:
        self._recent.append(seconds)

    @property
    def allowance(self) -> float:
        recent = self._recent.copy()
        return _TOLERANCE * statistics.median(recent) if recent else _FIRST_ALLOWANCE


class Stopwatch:
    """Times one stream's steps. Time spent waiting for this program does not count against the node."""

    def __init__(self, pace: Pace) -> None:
        self._pace = pace
        self._began: float | None = None
        self._debt = 0.0

    def start(self) -> None:
        self._began = time.monotonic()

    def pause(self) -> None:
        """End a wait that is not a step."""
        self._began = None

    def stop(self) -> None:
        began, self._began = self._began, None
        if began is not None:
            seconds = time.monotonic() - began
            self._debt = max(self._debt + seconds - self._pace.allowance, 0)
            self._pace.record(seconds)

    @property
    def stall(self) -> float:
        """How far the present step is past its allowance."""
        began = self._began
        return 0 if began is None else max(time.monotonic() - began - self._pace.allowance, 0)

    @property
    def lag(self) -> float:
        """The stall and what is owed from earlier steps, so that a trickle counts as well as a freeze."""
        return self._debt + self.stall
