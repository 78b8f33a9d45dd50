"""Names, targets and ids that travel with a matrix in its secret header."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sparseshare.core.errors import InvalidInputError

Label = str | int | float | bool | None

_STORED_FIELDS = ("row_names", "column_names", "row_data", "column_data")


@dataclass(frozen=True)
class Labels:
    """What is known of each row and column. Every sequence has one item per row, or per column.

    `row_data` and `column_data` hold further named sequences, such as "target" and "qid".
    """

    row_names: Sequence[Label] | None = None
    column_names: Sequence[Label] | None = None
    row_data: Mapping[str, Sequence[Label]] = field(default_factory=dict)
    column_data: Mapping[str, Sequence[Label]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for axis in ("row", "column"):
            names, data = getattr(self, f"{axis}_names"), getattr(self, f"{axis}_data")
            if not isinstance(data, Mapping) or not all(isinstance(key, str) for key in data):
                raise InvalidInputError(f"{axis}_data maps strings to sequences")
            object.__setattr__(self, f"{axis}_names", None if names is None else _as_list(names))
            object.__setattr__(self, f"{axis}_data", {key: _as_list(items) for key, items in data.items()})

    def __bool__(self) -> bool:
        return self != Labels()


def _as_list(items: Any) -> list[Label]:
    if isinstance(items, str | bytes) or not isinstance(items, Iterable):
        raise InvalidInputError(f"labels come as a sequence, not as {type(items).__name__}")
    labels = list(items.tolist() if hasattr(items, "tolist") else items)
    kinds = set(map(type, labels))
    if any(issubclass(kind, np.generic) for kind in kinds):
        labels = [label.item() if isinstance(label, np.generic) else label for label in labels]
        kinds = set(map(type, labels))
    for kind in kinds:
        if not issubclass(kind, Label):
            raise InvalidInputError(f"labels must be strings or numbers, not {kind.__name__}")
    return labels


def check_labels(labels: Labels, rows: int, columns: int) -> None:
    for axis, length, sequences in (
        ("row", rows, [("names", labels.row_names), *labels.row_data.items()]),
        ("column", columns, [("names", labels.column_names), *labels.column_data.items()]),
    ):
        for key, items in sequences:
            if items is not None and len(items) != length:
                raise InvalidInputError(f"the {axis} {key!r} have {len(items)} items for {length} {axis}s")


def encode_labels(labels: Labels) -> bytes:
    if not labels:
        return b""
    return json.dumps(
        {name: getattr(labels, name) for name in _STORED_FIELDS}, separators=(",", ":")
    ).encode()


def decode_labels(encoded: bytes) -> Labels:
    document = json.loads(encoded) if encoded else {}
    return Labels(**{name: document[name] for name in _STORED_FIELDS if name in document})
