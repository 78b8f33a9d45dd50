"""The result of `plan`, as text, JSON values and a picture."""

from dataclasses import dataclass
from typing import Any

from sparseshare.client._analysis.figures import FilePath, new_figure, save
from sparseshare.client._analysis.planning.options import TOO_LARGE, Option
from sparseshare.client._analysis.text import json_value, matrix_line, policy_arguments, section
from sparseshare.client._util.text import counted, table
from sparseshare.core.util.display import Readable, percent
from sparseshare.core.util.sizes import format_size

_HEADINGS = (
    ("  Policy", "Bytes", "Leaked of", "Leaked of", "Values in", "Colluders", "Bytes per", ""),
    ("", "per node", "entropy", "pattern", "the clear", "resisted", "product", ""),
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
        options = table([*_HEADINGS, *map(self._row, self.options)], figures=True)
        best = self.recommended
        title = f"Recommended (*): Policy({policy_arguments(best.policy)})" if best else "No recommendation"
        notes = [*section(title, self.advice), *section("Assumptions", self.assumptions)]
        return "\n".join([self._title(), "", options, *notes])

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

    def _row(self, option: Option) -> tuple[str, ...]:
        privacy = option.privacy
        return (
            f"{'*' if option == self.recommended else ' '} {_name(option)}",
            format_size(option.node_bytes),
            percent(privacy.relative_leakage) if privacy.is_proved else "audit",
            percent(privacy.position_leakage) if privacy.is_proved else "audit",
            "<1" if 0 < privacy.values_in_clear < 1 else f"{privacy.values_in_clear:,.0f}",
            str(privacy.colluders),
            "-" if option.product_bytes is None else format_size(option.product_bytes),
            option.obstacles[0] if option.obstacles else "",
        )


def _name(option: Option) -> str:
    return policy_arguments(option.policy, omit=("stragglers", "colluders"))


def _point(option: Option, measure: str) -> tuple[float, float]:
    return float(max(option.node_bytes, 1)), 100 * getattr(option.privacy, measure)
