"""Names, targets and ids that travel with a matrix in its secret header."""

import json
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any

import numpy as np

from sparseshare.core.errors import InvalidInputError
from sparseshare.core.matrix.rows import Rows

Label = str | int | float | bool | None

_STORED_FIELDS = ("row_names", "column_names", "row_data", "column_data")
_SHOWN = 3


@dataclass(frozen=True, repr=False)
class Labels:
    """What is known of each row and column. Every sequence has one item per row, or per column.

    `row_data` and `column_data` hold further named sequences, such as "target" and "qid".
    """

    row_names: Sequence[Label] | None = None
    column_names: Sequence[Label] | None = None
    row_data: Mapping[str, Sequence[Label]] = field(default_factory=dict)
    column_data: Mapping[str, Sequence[Label]] = field(default_factory=dict)
    _row_types: Any = field(default=None, compare=False, kw_only=True)
    """JSON values from which a frame's index and columns get their dtypes back."""
    _column_types: Any = field(default=None, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        for axis in ("row", "column"):
            names, data = getattr(self, f"{axis}_names"), getattr(self, f"{axis}_data")
            if not isinstance(data, Mapping) or not all(isinstance(key, str) for key in data):
                raise InvalidInputError(f"{axis}_data maps strings to sequences")
            object.__setattr__(self, f"{axis}_names", None if names is None else _as_list(names))
            object.__setattr__(self, f"{axis}_data", {key: _as_list(items) for key, items in data.items()})

    def __bool__(self) -> bool:
        return self != Labels()

    def __repr__(self) -> str:
        parts = []
        for name in _STORED_FIELDS:
            value = getattr(self, name)
            if isinstance(value, Mapping) and value:
                shown = [f"{key!r}: {_brief(items)}" for key, items in islice(value.items(), _SHOWN)]
                parts.append(f"{name}={{{_listed(shown, len(value))}}}")
            elif isinstance(value, Sequence):
                parts.append(f"{name}={_brief(value)}")
        return f"Labels({', '.join(parts)})"

    @property
    def T(self) -> "Labels":
        """Those of the transposed matrix."""
        turned = copy(self)  # The constructor would check every item again.
        for row, column in (
            ("row_names", "column_names"),
            ("row_data", "column_data"),
            ("_row_types", "_column_types"),
        ):
            vars(turned).update({row: getattr(self, column), column: getattr(self, row)})
        return turned


def _brief(items: Sequence[Label]) -> str:
    return f"[{_listed(list(map(reprlib.repr, items[:_SHOWN])), len(items))}]"


def _listed(shown: list[str], count: int) -> str:
    return ", ".join(shown) + (f", ... {count:,} in all" if count > len(shown) else "")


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


def of_rows(labels: Labels, rows: Rows) -> Labels:
    def chosen(items: Sequence[Label]) -> Sequence[Label]:
        return (
            items[rows.start : rows.stop]
            if isinstance(rows, range)
            else np.array(items, object)[rows].tolist()
        )

    return replace(
        labels,
        row_names=None if labels.row_names is None else chosen(labels.row_names),
        row_data={key: chosen(items) for key, items in labels.row_data.items()},
    )


def check_column_names(new: Labels, stored: Labels) -> None:
    if new.column_names is not None and _text(new.column_names) != _text(stored.column_names):
        difference = _difference(new.column_names, stored.column_names)
        raise InvalidInputError(f"the new rows' column names are not those stored: {difference}")


def for_appending(new: Labels, stored: Labels, stored_rows: int) -> Labels:
    """The rows' labels alone, provided that they are of the kinds stored, and that the columns' agree."""
    if not isinstance(new, Labels):
        raise InvalidInputError(f"expected a Labels, not {type(new).__name__}")
    check_column_names(new, stored)
    numbers = range(stored_rows, stored_rows + len(new.row_names or ()))
    if stored.row_names is None and new._row_types and new.row_names == list(numbers):
        new = replace(new, row_names=None)  # A frame's index that only counts on.
    for key, items in new.column_data.items():
        if _text(items) != _text(stored.column_data.get(key)):
            raise InvalidInputError(f"the column data {key!r} is not as stored: leave it out of labels=")
    if _row_kinds(new) != _row_kinds(stored):
        raise InvalidInputError(
            f"the stored rows have {_row_kinds(stored)}, and the new ones {_row_kinds(new)}: "
            "pass labels= of the same kinds, or for a frame's row numbers frame.reset_index(drop=True)"
        )
    was, now = _row_dtypes(stored), _row_dtypes(new)
    for key in was.keys() & now.keys():
        if was[key] != now[key]:
            raise InvalidInputError(f"{key} is stored as {was[key]}, not as {now[key]}")
    return Labels(row_names=new.row_names, row_data=new.row_data, _row_types=new._row_types)


def _row_dtypes(labels: Labels) -> dict[str, str]:
    """Those of the first write decode all rows."""
    types = labels._row_types or {}
    kinds = {repr(key): kind for key, kind in types.get("data", {}).items()}
    if "index" in types:
        kinds["the index"] = types["index"]
    return {
        key: f"category of {kind['of']['dtype']}" if "of" in kind else kind["dtype"]
        for key, kind in kinds.items()
    }


def _text(items: Sequence[Label] | None) -> str:
    return json.dumps(items)  # As lists, two NaN would differ.


def _difference(new: Sequence[Label], stored: Sequence[Label] | None) -> str:
    if stored is None:
        return "none are stored, so leave them out of labels="
    unknown, missing = (
        list(dict.fromkeys(one).keys() - set(other)) for one, other in ((new, stored), (stored, new))
    )
    if unknown or missing:
        return f"{_brief(unknown)} are new, and {_brief(missing)} are missing"
    return "they are in another order"


def _row_kinds(labels: Labels) -> str:
    kinds = [] if labels.row_names is None else ["names"]
    return " and ".join([*kinds, *map(repr, sorted(labels.row_data))]) or "no labels"


def encode_labels(labels: Labels) -> bytes:
    document = {name: getattr(labels, name) for name in _STORED_FIELDS}
    types = {"row_types": labels._row_types, "column_types": labels._column_types}
    if not labels and not any(types.values()):
        return b""
    document |= {key: value for key, value in types.items() if value}
    return json.dumps(document, separators=(",", ":")).encode()


def decode_labels(*parts: bytes) -> Labels:
    """The first part has the columns' labels, and each has those of the next rows."""
    documents = [json.loads(part) for part in parts if part] or [{}]
    first = documents[0]

    def joined(sequences: Iterable[Any]) -> list[Label]:
        return list(chain.from_iterable(each or () for each in sequences))

    return Labels(
        row_names=None if first.get("row_names") is None else joined(each["row_names"] for each in documents),
        column_names=first.get("column_names"),
        row_data={
            key: joined(each["row_data"].get(key) for each in documents) for key in first.get("row_data", {})
        },
        column_data=first.get("column_data", {}),
        _row_types=first.get("row_types"),
        _column_types=first.get("column_types"),
    )
