"""Figures, tables and policies as plain text and as JSON values."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any

from sparseshare.client._util.text import counted, shape_text
from sparseshare.core.policy import Policy
from sparseshare.core.util.display import percent, wrapped


def matrix_line(shape: tuple[int, ...], dtype: str, nonzeros: int) -> str:
    density = nonzeros / max(math.prod(shape), 1)
    return f"{shape_text(shape)} {dtype}, {counted(nonzeros, 'non-zero')} ({percent(density)} dense)"


def section(title: str, sentences: Iterable[str]) -> list[str]:
    items = [wrapped(sentence, "  - ", "    ") for sentence in sentences]
    return ["", wrapped(title, later="    "), *items] if items else []


def policy_arguments(policy: Policy, omit: Sequence[str] = ()) -> str:
    """The arguments that would make this policy."""
    return ", ".join(
        f"{field.name}={repr(value).removesuffix('.0')}"
        for field in sorted(dataclasses.fields(policy), key=lambda field: field.name != "scheme")
        if (value := getattr(policy, field.name)) != field.default
        and field.name not in omit
        and not _is_implied(policy, field)
    )


def _is_implied(policy: Policy, field: dataclasses.Field[Any]) -> bool:
    """By a scheme that is named. The numbers are shown even so, as they are what one would change."""
    return field.name == "compute" and Policy(scheme=policy.scheme).compute


def json_value(value: Any) -> Any:
    """A result as dictionaries and lists, without its private fields."""
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if not field.name.startswith("_")]
        return {name: json_value(getattr(value, name)) for name in names}
    return [json_value(item) for item in value] if isinstance(value, tuple) else value
