"""The result of `audit`, as text, JSON values and a picture."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sparseshare.client._analysis.auditing.findings import Findings
from sparseshare.client._analysis.auditing.guesses import METHODS, Guess
from sparseshare.client._analysis.auditing.matching import Naming
from sparseshare.client._analysis.auditing.pictures import Image, Scene
from sparseshare.client._analysis.figures import FilePath, new_figure, save
from sparseshare.client._analysis.text import json_value, matrix_line, policy_arguments, section
from sparseshare.client._util.text import counted, table
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.policy import Policy
from sparseshare.core.privacy import PrivacyReport
from sparseshare.core.schemes.exposure import Indices, Pair, View
from sparseshare.core.util.display import Readable, percent, wrapped

_PAIRS_SHOWN = 12
_MOST_EMPTY_ROWS = 1 << 24


@dataclass(frozen=True, repr=False)
class Audit(Readable):
    shape: tuple[int, ...]
    dtype: str
    nonzeros: int
    policy: Policy
    nodes: int
    model: PrivacyReport
    """What the worst node would learn of independent entries. `chance_real` is the nominal chance."""
    worst_node: int | None
    node: Findings | None
    """What the worst node learns. None where a share is uniform noise, or the matrix has no non-zeros."""
    whole_share: Findings | None
    similar_matrix: Naming | None
    """What a node names of half of the rows, if it has the other half in the clear."""
    pairs: tuple[Pair, ...]
    verdict: tuple[str, ...]
    advice: tuple[str, ...]
    advised: Policy | None
    """Where a guess beats chance, a policy under which none did."""
    _scene: Scene

    def __str__(self) -> str:
        about = (matrix_line(self.shape, self.dtype, self.nonzeros), self._setting())
        lines = [wrapped(f"Verdict: {self.verdict[0]}"), "", *map(wrapped, about)]
        if self.node and self.whole_share:
            lines += ["", *self._measurements(self.node, self.whole_share)]
        lines += section("Pairs of nodes that could rebuild rows together", [self._pairs()])
        return "\n".join(
            [
                *lines,
                *section("In more detail", self.verdict[1:]),
                *section("What to change", self.advice),
            ]
        )

    def to_dict(self) -> dict[str, Any]:
        return dict(json_value(self))

    def view(self) -> tuple[Any, Any]:
        """The worst node's stored positions and the real ones, as boolean arrays in its own coordinates."""
        view = self._scene.view
        if view is None and self._scene.noise:
            raise InvalidInputError("under this policy a node holds uniform noise, and no positions to view")
        if view is None:
            shape = (self._scene.source.rows, self._scene.source.columns)
            return sparse.coo_array(shape, dtype=bool), sparse.coo_array(shape, dtype=bool)
        return _as_array(view.stored, view), _as_array(view.stored[view.real], view)

    def images(self, image_shape: Sequence[int] | None = None) -> tuple[Image, Image]:
        """What `plot` draws: the matrix's non-zeros and the node's stored positions, from 0 to 1.

        NaN marks rows that the node does not hold, and the gaps between rows drawn as images.
        """
        return self._scene.images(image_shape)

    def plot(self, path: FilePath, image_shape: Sequence[int] | None = None) -> None:
        """Draw the matrix beside what the worst node sees, in the format that the path's suffix names.

        With `image_shape`, the first height × width columns of some rows are drawn as images.
        """
        images = self.images(image_shape)
        figure = new_figure(9, 4.4)
        titles = "Non-zeros of the matrix", self._seen_title()
        for axes, image, title in zip(figure.subplots(1, 2), images, titles, strict=True):
            # A few crowded pixels must not turn the rest white.
            darkest = np.quantile(image[image > 0], 0.9) if (image > 0).any() else 1
            aspect = "auto" if image_shape is None else "equal"
            axes.imshow(image, cmap="Greys", vmin=0, vmax=darkest, aspect=aspect, interpolation="nearest")
            axes.set(title=title, xticks=[], yticks=[], facecolor="#cfe3f5")
        caption = self._setting()
        if image_shape is None and np.isnan(images[1]).any():
            caption += "; rows in blue are not on this node"
        figure.suptitle(caption, fontsize="medium")
        save(figure, path)

    def _setting(self) -> str:
        return f"Policy({policy_arguments(self.policy)}) on {self.nodes} nodes"

    def _seen_title(self) -> str:
        if self.node is None:
            return "What a node sees: uniform noise" if self._scene.noise else "What a node sees"
        title = f"Positions on node {self.worst_node}"
        if clear := self.node.values_in_clear:
            title += f", {clear:,} with clear values"
        return title

    def _measurements(self, node: Findings, share: Findings) -> list[str]:
        both, model = (node, share), self.model
        rows = [
            ("", "Model ", f"Node {self.worst_node} ", "Whole share "),
            ("Rows held", "", *(f"{view.rows:,} " for view in both)),
            ("Positions stored", "", *(f"{view.stored_positions:,} " for view in both)),
            ("Values in the clear", *(f"{view.values_in_clear:,.0f} " for view in (model, *both))),
            ("Pattern of non-zeros leaked", *(f"{percent(v.position_leakage)} " for v in (model, *both))),
            ("Guesses that are real, when it", "", "", ""),
        ]
        for name, does in METHODS.items():
            guesses = (_cell(getattr(view, name)) for view in both)
            rows.append((f"  {does}", f"{percent(model.chance_real)} ", *guesses))
        return [
            table(rows, figures=True),
            wrapped(
                f"Node {self.worst_node} learns most. The model's chance is the nominal one, and ! marks a "
                "guess that beats it by more than luck.",
                later="",
            ),
        ]

    def _pairs(self) -> str:
        shown = sorted(self.pairs, key=lambda pair: -pair.rows)[:_PAIRS_SHOWN]
        listed = [f"{pair.nodes[0]}+{pair.nodes[1]} ({counted(pair.rows, 'row')})" for pair in shown]
        if len(self.pairs) > len(shown):
            listed.append(f"and {len(self.pairs) - len(shown):,} more")
        return ", ".join(listed) or "None outright."


def _cell(guess: Guess) -> str:
    return percent(guess.right) + ("!" if guess.beats_chance else " ")


def _as_array(positions: Indices, view: View) -> Any:
    marks = np.ones(len(positions), bool)
    array = sparse.coo_array((marks, np.divmod(positions, view.columns)), (view.rows, view.columns))
    return array.tocsr() if view.rows <= max(len(view.stored), _MOST_EMPTY_ROWS) else array
