"""The names of matrices, and of their versions."""

import re
import secrets

from sparseshare.core.errors import InvalidInputError

MAX_NAME_BYTES = 1024
_VERSION = re.compile(r"[0-9a-f]{16}-[0-9a-f]{32}")
MARK = re.compile(r"[0-9a-f]{16}")
_REVISION_STEP = 1 << 56


def check_name(name: str) -> str:
    if not isinstance(name, str):
        raise InvalidInputError(f"a name is a string, not {type(name).__name__}")
    if not 0 < len(name.encode(errors="replace")) <= MAX_NAME_BYTES or re.search("[\0\ud800-\udfff]", name):
        raise InvalidInputError(f"a name is 1 to {MAX_NAME_BYTES} bytes of UTF-8 text without NUL")
    return name


def new_version(generation: int) -> str:
    """Versions order as strings: by generation, then by a random tie-break."""
    return f"{generation:016x}-{secrets.token_hex(16)}"


def is_version(text: str) -> bool:
    return _VERSION.fullmatch(text) is not None


def check_version(version: str) -> str:
    if not is_version(version):
        raise InvalidInputError("a version is 16 hex digits, a hyphen and 32 hex digits, in lower case")
    return version


def generation_of(version: str) -> int:
    return int(version[:16], 16)


def is_revision_of(origin: str, version: str) -> bool:
    return origin < version < _uploads_begin(origin)


def next_revision(latest: str) -> str:
    """Just above the latest, and so below any other `put` that ranks above their origin."""
    tie_break = int(latest[17:], 16) + _REVISION_STEP + secrets.randbelow(_REVISION_STEP)
    revision = f"{latest[:17]}{tie_break:032x}"
    if not (is_version(revision) and is_revision_of(latest, revision)):
        raise InvalidInputError(f"version {latest} leaves no room for a later one: store the matrix again")
    return revision


def is_near(version: str, revision: str) -> bool:
    """Whether appends could have led from one to the other. A false node might try to use up the room."""
    return (
        is_revision_of(version, revision)
        and int(revision[17:], 16) - int(version[17:], 16) < _REVISION_STEP << 24
    )


def new_upload(origin: str) -> str:
    """What new segments are stored as. It is above every revision, so only a later `put` removes it."""
    return _uploads_begin(origin) + secrets.token_hex(12)


def is_upload(version: str) -> bool:
    return version.startswith(_uploads_begin(version))


def mark_of(version: str) -> str:
    """Enough of it to tell the revisions of one origin apart."""
    return version[-16:]


def _uploads_begin(origin: str) -> str:
    return f"{origin[:17]}ffffffff"
