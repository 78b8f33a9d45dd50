"""The rows of the table, and whether each meets its target."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass
from typing import Any

_BLANK = "-"
_HEADINGS = ("Measure", "Ours", "Baseline", "Ratio", "Target", "Result")


@dataclass(frozen=True)
class Row:
    measure: str
    ours: str = _BLANK
    baseline: str = _BLANK
    ratio: str = _BLANK
    target: str = _BLANK
    verdict: str = _BLANK


@dataclass(frozen=True)
class Absent:
    """Stands for the time of a baseline that is not installed."""

    remedy: str


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"


def duration(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.1f} MB"


def time_ratio(
    measure: str, ours: float, name: str, baseline: float, at_most: float | None = None, plus: float = 0
) -> Row:
    """Our time as a multiple of the baseline's. `plus` is an allowance in seconds."""
    figures = (measure, duration(ours), f"{name}: {duration(baseline)}", f"{ours / baseline:.2f} × the time")
    if at_most is None:
        return Row(*figures)
    target = f"at most {at_most:g} ×" + (f", plus {plus:g} s" if plus else "")
    return Row(*figures, target, verdict(ours <= at_most * baseline + plus))


def speed_ratio(
    measure: str, ours: float, name: str, baseline: float | Absent, at_least: float | None = None
) -> Row:
    """Our speed as a multiple of the baseline's."""
    target = _BLANK if at_least is None else "faster" if at_least == 1 else f"at least {at_least:g} ×"
    if isinstance(baseline, Absent):
        return Row(measure, duration(ours), f"{name}: {baseline.remedy}", _BLANK, target, "not measured")
    speed = baseline / ours
    result = _BLANK if at_least is None else verdict(speed > at_least)
    return Row(
        measure, duration(ours), f"{name}: {duration(baseline)}", f"{speed:.2f} × as fast", target, result
    )


def size_row(measure: str, stored: int, matrix: Any) -> Row:
    plain = matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes
    return Row(measure, megabytes(stored), f"CSR: {megabytes(plain)}", f"{stored / plain:.1f} × the size")


def table(rows: Iterable[Row]) -> str:
    lines = [_HEADINGS, ("---",) * len(_HEADINGS), *map(astuple, rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
