"""Interleaved repeats and their medians."""

import gc
import os
import statistics
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")
Seconds = dict[str, float]
Trial = Callable[[], Seconds]
"""One repeat. It times its own steps, so that it can prepare, check and delete outside the timing."""


@dataclass(frozen=True)
class Bench:
    scratch: Path
    repeats: int
    scale: float


def progress(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def timed(action: Callable[[], Result]) -> tuple[float, Result]:
    began = time.perf_counter()
    result = action()
    return time.perf_counter() - began, result


def medians(trials: Mapping[str, Trial], repeats: int) -> dict[str, Seconds]:
    """The median of each step of each trial. Trials take turns, so that drift hits them all."""
    samples: dict[str, dict[str, list[float]]] = {name: defaultdict(list) for name in trials}
    for repeat in range(repeats + 1):
        progress(f"  repeat {repeat} of {repeats}" if repeat else "  warm-up")
        for name, trial in trials.items():
            # No trial should pay for the garbage or the dirty pages of the one before.
            gc.collect()
            os.sync()
            steps = trial()
            if repeat:
                for step, seconds in steps.items():
                    samples[name][step].append(seconds)
    return {
        name: {step: statistics.median(seconds) for step, seconds in steps.items()}
        for name, steps in samples.items()
    }
