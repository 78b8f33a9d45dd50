"""The names of matrices, and of their versions."""

import re
import secrets

from sparseshare.core.errors import InvalidInputError

MAX_NAME_BYTES = 1024
_VERSION = re.compile(r"[0-9a-f]{16}-[0-9a-f]{32}")


def check_name(name: str) -> str:
    if not isinstance(name, str):
        raise InvalidInputError(f"a name is a string, not {type(name).__name__}")
    if not 0 < len(name.encode(errors="replace")) <= MAX_NAME_BYTES or re.search("[\0\ud800-\udfff]", name):
        raise InvalidInputError(f"a name is 1 to {MAX_NAME_BYTES} bytes of UTF-8 text without NUL")
    return name


def new_version(generation: int) -> str:
    """Versions order as strings: by generation, then by a random tie-break. No clock takes part."""
    return f"{generation:016x}-{secrets.token_hex(16)}"


def is_version(text: str) -> bool:
    return _VERSION.fullmatch(text) is not None


def check_version(version: str) -> str:
    if not is_version(version):
        raise InvalidInputError("a version is 16 hex digits, a hyphen and 32 hex digits, in lower case")
    return version


def generation_of(version: str) -> int:
    return int(version[:16], 16)
