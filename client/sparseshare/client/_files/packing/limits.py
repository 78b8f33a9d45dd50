"""How much a file may unpack to."""

from pathlib import Path

from sparseshare.core.errors import InvalidInputError

ALWAYS_ALLOWED = 1 << 30
# gzip shrinks one line repeated about 700 times; data with anything in it shrinks less.
_MOST_GROWTH = 500


def file_on_disk(path: Path) -> Path:
    """The archive that `path` is a member of, or else `path`."""
    nearest = next((place for place in (path, *path.parents) if place.exists()), path)
    return nearest if nearest.is_file() else path


def size_limit(path: Path) -> int:
    return max(ALWAYS_ALLOWED, _MOST_GROWTH * file_on_disk(path).stat().st_size)


def check_size(size: int, path: Path) -> None:
    """Refuse a size that the file declares, before any of it is unpacked or allocated."""
    if size > ALWAYS_ALLOWED and size > size_limit(path):
        raise too_large(path, f"declares {size / 2**30:,.1f} GiB")


def too_large(path: Path, finding: str) -> InvalidInputError:
    return InvalidInputError(
        f"{path}: it {finding}, and the limit is {ALWAYS_ALLOWED / 2**30:g} GiB or {_MOST_GROWTH:,} times "
        "the file's size; if it is not damaged, unpack it first or save it in a sparse format"
    )
