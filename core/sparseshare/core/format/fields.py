"""Values of a JSON document that may be hostile. Each parser raises ValueError or TypeError."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

Item = TypeVar("Item")


def items(parse: Callable[[Any], Item], value: Any) -> tuple[Item, ...]:
    if not isinstance(value, list):
        raise TypeError
    return tuple(map(parse, value))


def natural(value: Any) -> int:
    if type(value) is not int or not 0 <= value < 2**63:
        raise ValueError
    return value


def text(value: Any, pattern: str | re.Pattern[str] = "(?s).*") -> str:
    if not isinstance(value, str) or not re.fullmatch(pattern, value):
        raise ValueError
    return value
