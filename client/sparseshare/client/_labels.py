"""Names, targets and ids that travel with a matrix in its secret header."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sparseshare.core.errors import InvalidInputError

Label = str | int | float | bool | None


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
            object.__setattr__(self, f"{axis}_names", None if names is None else _as_list(names))
            object.__setattr__(self, f"{axis}_data", {key: _as_list(items) for key, items in data.items()})

    def __bool__(self) -> bool:
        return self != Labels()


def _as_list(items: Any) -> list[Label]:
    return list(items.tolist() if hasattr(items, "tolist") else items)


def check_labels(labels: Labels, rows: int, columns: int) -> None:
    for axis, length, sequences in (
        ("row", rows, {"names": labels.row_names, **labels.row_data}),
        ("column", columns, {"names": labels.column_names, **labels.column_data}),
    ):
        for key, items in sequences.items():
            if items is not None and len(items) != length:
                raise InvalidInputError(f"the {axis} {key!r} have {len(items)} items for {length} {axis}s")


def encode_labels(labels: Labels) -> bytes:
    def plain(item: Any) -> Label:
        value = item.item() if hasattr(item, "item") else item
        if not isinstance(value, str | int | float):
            raise InvalidInputError(f"labels must be strings or numbers, not {type(item).__name__}")
        return value

    return json.dumps(vars(labels), separators=(",", ":"), default=plain).encode() if labels else b""


def decode_labels(encoded: bytes) -> Labels:
    return Labels(**json.loads(encoded)) if encoded else Labels()
