"""Which file of an archive holds the matrix."""

import re
from pathlib import Path

from sparseshare.client._files.detection.suffixes import format_of_suffix
from sparseshare.client._files.formats.tenx import name_files
from sparseshare.client._files.packing.compression import without_compression
from sparseshare.client._files.packing.members import MemberReading
from sparseshare.client._files.reading import Reading, listing, option

_DOCUMENT = re.compile(
    r"(?:read_?me|licen[cs]e|copying|citation|changelog|md5sums?|sha\d+sums?)(?:\..*)?"
    r"|.*\.(?:md|rst|pdf|html?|png|jpe?g|json|ya?ml|log|md5|py|r|m|sh)",
    re.IGNORECASE,
)
# These hold labels as often as matrices, so they do not outrank a file of an unknown extension.
_WEAK_FORMATS = {"csv", "tsv", "npy"}


def holds_arrays(path: Path, sizes: dict[str, int]) -> bool:
    """Whether a zip is numpy's .npz, rather than an archive that has a .npy among its matrices."""
    others = [name for name in sizes if not name.endswith(".npy")]
    if len(others) == len(sizes):
        return False
    largest_array = max(size for name, size in sizes.items() if name.endswith(".npy"))
    rivals = [name for name in others if format_of_suffix(Path(name)) or sizes[name] > largest_array]
    return format_of_suffix(path) == "npz" or all(_DOCUMENT.fullmatch(Path(name).name) for name in rivals)


def enter(reading: Reading, sizes: dict[str, int]) -> MemberReading:
    """The reading of the member that the key names, or of the only one that can hold a matrix."""
    if not sizes:
        raise reading.error("this archive holds no file")
    name, inner_key, key_prefix = _choose(reading, sizes)
    member = MemberReading(**vars(reading), key_prefix=key_prefix)
    member.path, member.key = reading.path / name, inner_key
    used = [Path(name), *name_files(Path(name), map(Path, sizes))]
    if len(used) > 1:
        if inner_key is not None:
            raise _undecided(reading, f"it holds no file named {reading.key!r}", [name])
        member.folder_files = [reading.path / path for path in used]
        member.path = member.path.parent
    reading.note(f"Read {name} in the archive.")
    reading.note_unread([other for other in sizes if Path(other) not in used])
    return member


def _choose(reading: Reading, sizes: dict[str, int]) -> tuple[str, str | None, str]:
    """A member, the key within it, and what the caller's key has before that."""
    key, candidates = reading.key, _candidates(sizes)
    if key is not None:
        key = key.removeprefix("./").rstrip("/")
        for name in sizes:
            if key == name or key.startswith(f"{name}/"):
                return name, key[len(name) + 1 :] or None, f"{name}/"
        matches = [name for name in candidates if f"/{key}/" in f"/{name}/"]
        if len(matches) == 1:
            return matches[0], None, f"{matches[0]}/"
    if not candidates:
        raise reading.error(f"none of its files holds a matrix: {listing(sizes)}")
    if len(candidates) == 1:
        return candidates[0], key, ""
    if key is not None:
        raise _undecided(reading, f"it holds no single file named {key!r}", candidates)
    if main := _main_of_suitesparse(candidates):
        return main, None, ""
    raise _undecided(reading, f"{len(candidates)} of its files may hold a matrix", candidates)


def _candidates(sizes: dict[str, int]) -> list[str]:
    """The members that may hold a matrix, largest first."""
    paths = {name: Path(name) for name in sorted(sizes, key=lambda name: -sizes[name]) if sizes[name]}
    labels = {label for path in paths.values() for label in name_files(path, paths.values())}
    formats = {
        name: format_of_suffix(path)
        for name, path in paths.items()
        if path not in labels and not _DOCUMENT.fullmatch(without_compression(path).name)
    }
    if set(formats.values()) <= {None, *_WEAK_FORMATS}:
        return list(formats)
    return [name for name, format in formats.items() if format]


def _main_of_suitesparse(candidates: list[str]) -> str | None:
    """That collection packs `name/name.mtx` with extras such as `name/name_b.mtx`."""
    for name in candidates:
        folder = name.partition("/")[0]
        if name in (f"{folder}/{folder}.mtx", f"{folder}/{folder}.rb"):
            others = [other for other in candidates if other != name]
            return name if all(other.startswith(f"{folder}/{folder}_") for other in others) else None
    return None


def _undecided(reading: Reading, problem: str, names: list[str]) -> Exception:
    return reading.error(f"{problem}; pass {option('key', names[0])} or another of: {listing(names)}")
