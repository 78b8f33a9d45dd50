"""Byte counts as people write them."""

import re

from sparseshare.core.errors import InvalidInputError

_PREFIXES = "kmgtp"


def parse_size(text: str) -> int:
    match = re.fullmatch(rf"(\d+(?:\.\d+)?) ?(?:([{_PREFIXES}])(i?))?b?", text.strip().lower())
    if match is None:
        raise InvalidInputError(f"a size is a number of bytes, such as 1000, 500MB or 2GiB, not {text!r}")
    number, prefix, binary = match.groups()
    return int(float(number) * (1024 if binary else 1000) ** (_PREFIXES.index(prefix) + 1 if prefix else 0))


def format_size(size: float) -> str:
    power = min((len(f"{size:.0f}") - 1) // 3, len(_PREFIXES))
    return f"{size / 1000**power:.1f} {'kMGTP'[power - 1]}B" if power else f"{size:.0f} B"
