"""What the writers share."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np
from scipy import sparse

from sparseshare.client._files.arrays import LARGEST_EXACT_FLOAT, Array
from sparseshare.client._files.reading import listing
from sparseshare.client._labels import Label, Labels
from sparseshare.core.errors import InvalidInputError

_CELLS_AT_ONCE = 1 << 18


@dataclass
class Output:
    """A matrix on its way into a file. If sparse, it is CSR or N-D COO without repeated positions."""

    file: IO[bytes]
    format: str
    matrix: Any
    labels: Labels
    layout: str | None
    notes: list[str] = field(default_factory=list)

    def write_text(self, text: str) -> None:
        self.file.write(text.encode())

    def write_lines(self, delimiter: str, *columns: list[str]) -> None:
        self.write_text("\n".join(map(delimiter.join, zip(*columns, strict=True))) + "\n")

    def refuse(self, what: str) -> InvalidInputError:
        return InvalidInputError(f"the {self.format} format cannot hold {what}; write a .npz file instead")

    def note_lost_labels(self, kept: Collection[str] = ()) -> None:
        labels = self.labels
        present = [
            *(["row names"] if labels.row_names is not None else []),
            *(["column names"] if labels.column_names is not None else []),
            *(f"row {key!r}" for key in labels.row_data),
            *(f"column {key!r}" for key in labels.column_data),
        ]
        if lost := [name for name in present if name not in kept]:
            self.notes.append(
                f"Not written, for lack of room in the format: {listing(lost)}. A .npz keeps all."
            )

    def of_one_type(self, items: Sequence[Label], what: str) -> tuple[type, Sequence[Label]]:
        """Labels for a typed column: of one type but for None, which is text where no other holds all."""
        present = [item for item in items if item is not None]
        kinds = set(map(type, present))
        if kinds in ({str}, {bool}, {float}):
            return kinds.pop(), items
        if kinds <= {int, float}:
            largest = max((abs(item) for item in present if isinstance(item, int)), default=0)
            if kinds == {int} and largest < 2**63:
                return int, items
            if largest <= LARGEST_EXACT_FLOAT:
                return float, items
        self.notes.append(f"Wrote {what} as text, since no other type holds every item.")
        return str, [None if item is None else str(item) for item in items]

    def matrix_for_text(self) -> Any:
        """The matrix in two dimensions, with a vector as one column."""
        matrix = self.matrix
        if matrix.ndim not in (1, 2):
            raise self.refuse(f"an array of {matrix.ndim} dimensions")
        values = matrix.data if sparse.issparse(matrix) else matrix
        if values.real.dtype.itemsize > 8:
            raise self.refuse(f"every digit of {values.dtype}")
        if _has_unusual_nan(values.real) or (values.dtype.kind == "c" and _has_unusual_nan(values.imag)):
            self.notes.append("Text does not keep the sign and payload of a NaN. A .npz does.")
        if matrix.ndim == 2:
            return matrix
        self.note_lost_labels()
        self.labels = Labels()
        column = matrix.reshape((matrix.shape[0], 1))
        return column.tocsr() if sparse.issparse(column) else column


def _has_unusual_nan(values: Array) -> bool:
    if values.dtype.kind in "biu":
        return False
    with np.errstate(invalid="ignore"):
        nans = values[np.isnan(values)]
    return nans.tobytes() != np.full_like(nans, np.nan).tobytes()


def blocks(length: int, cells_each: int = 1) -> Iterator[slice]:
    """Slices that bound the text held in memory at once."""
    step = max(1, _CELLS_AT_ONCE // max(1, cells_each))
    return (slice(start, min(start + step, length)) for start in range(0, length, step))
