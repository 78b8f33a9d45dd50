"""The result of `plan`, as text, JSON values and a picture."""

from collections.abc import Mapping
from dataclasses import dataclass
from string import ascii_lowercase
from typing import Any

from sparseshare.client._analysis.figures import FilePath, new_figure, save
from sparseshare.client._analysis.planning.options import TOO_LARGE, Option
from sparseshare.client._analysis.text import json_value, matrix_line, policy_arguments, section
from sparseshare.client._util.text import counted, table
from sparseshare.core.policy import Policy
from sparseshare.core.schemes.interface import Purpose
from sparseshare.core.schemes.registry import scheme_of
from sparseshare.core.util.display import Readable, percent, wrapped
from sparseshare.core.util.sizes import format_size

_HEADINGS = (
    ("  Policy", "Bytes", "Entropy", "Pattern", "Clear", "Resists", "Product"),
    ("", "a node", "leaked", "leaked", "values", "nodes", "traffic"),
)
_MARKERS = "os^vD<>PXph"


@dataclass(frozen=True, repr=False)
class Plan(Readable):
    shape: tuple[int, ...]
    dtype: str
    nonzeros: int
    nodes: int
    stragglers: int
    options: tuple[Option, ...]
    recommended: Option | None
    """One of `options`, or None if none meets the request."""
    advice: tuple[str, ...]
    assumptions: tuple[str, ...]
    _curve: tuple[Option, ...]

    def __str__(self) -> str:
        best = self.recommended
        title = f"Recommended: Policy({policy_arguments(best.policy)})" if best else "No recommendation"
        reasons = dict.fromkeys(option.obstacles[0] for option in self.options if option.obstacles)
        marks = dict(zip(reasons, ascii_lowercase, strict=False))
        legend = [*(["* recommended"] if best else []), *(f"{mark} {why}" for why, mark in marks.items())]
        rows = (self._row(option, marks) for option in self.options)
        lines = [
            *section(title, self.advice)[1:],
            "",
            wrapped(self._title()),
            table([*_HEADINGS, *rows], figures=True),
            wrapped(", ".join(legend)),
            *section("Assumptions", self.assumptions),
        ]
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        return dict(json_value(self))

    def plot(self, path: FilePath) -> None:
        """Draw leakage against bytes per node, in the format that the path's suffix names."""
        figure = new_figure(9, 4.6)
        panels = figure.subplots(1, 2, sharex=True)
        storable = [option for option in self.options if TOO_LARGE not in option.obstacles] or self.options
        curve = [option for option in self._curve if TOO_LARGE not in option.obstacles]
        measures = {
            "relative_leakage": "the matrix's entropy",
            "position_leakage": "the pattern of non-zeros",
        }
        for axes, (measure, whole) in zip(panels, measures.items(), strict=True):
            if curve:
                sizes, leaks = zip(*(_point(option, measure) for option in curve), strict=True)
                axes.plot(sizes, leaks, color="0.6", label="masked pad, any decoys")
            for i, option in enumerate(storable):
                best = option == self.recommended
                marker, size = ("*", 16) if best else (_MARKERS[i % len(_MARKERS)], 7)
                label = f"{_name(option)} (recommended)" if best else _name(option)
                node_bytes, leak = _point(option, measure)
                axes.plot(node_bytes, leak, marker, markersize=size, alpha=0.85, label=label)
            axes.set(xscale="log", xlabel="Bytes per node", ylabel=f"Leaked, % of {whole}")
            axes.grid(alpha=0.3)
        figure.suptitle(self._title(), fontsize="medium")
        handles, labels = panels[0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside lower center", ncols=3, fontsize="small", frameon=False)
        save(figure, path)

    def _title(self) -> str:
        matrix = matrix_line(self.shape, self.dtype, self.nonzeros)
        return f"{matrix}, on {self.nodes} nodes with {counted(self.stragglers, 'straggler')}"

    def _row(self, option: Option, marks: Mapping[str, str]) -> tuple[str, ...]:
        privacy, mark = option.privacy, "*" if option == self.recommended else " "
        return (
            f"{marks[option.obstacles[0]] if option.obstacles else mark} {_short_name(option.policy)}",
            format_size(option.node_bytes),
            percent(privacy.relative_leakage) if privacy.is_proved else "audit",
            percent(privacy.position_leakage) if privacy.is_proved else "audit",
            _short_count(privacy.values_in_clear),
            str(privacy.colluders),
            "-" if option.product_bytes is None else format_size(option.product_bytes),
        )


def _short_name(policy: Policy) -> str:
    """The last column shows whether it computes."""
    if scheme_of(policy).purpose is not Purpose.TRADE_OFF:
        return policy.scheme
    return policy_arguments(policy, omit=("stragglers", "colluders", "compute"))


def _short_count(count: float) -> str:
    if 0 < count < 1:
        return "<1"
    return f"{count:,.0f}" if count < 99_999 else f"{count:.0e}"


def _name(option: Option) -> str:
    return policy_arguments(option.policy, omit=("stragglers", "colluders"))


def _point(option: Option, measure: str) -> tuple[float, float]:
    return float(max(option.node_bytes, 1)), 100 * getattr(option.privacy, measure)
