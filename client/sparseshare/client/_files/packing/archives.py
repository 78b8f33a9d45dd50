"""The members of tar and zip archives."""

import io
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from sparseshare.client._files.packing.compression import open_file, seekable
from sparseshare.client._files.packing.limits import check_size
from sparseshare.core.errors import InvalidInputError

ZIP_MAGICS = (b"PK\x03\x04", b"PK\x05\x06")
_MOST_MEMBERS = 100_000
_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_ENCRYPTED = 0x1


def is_tar(start: bytes) -> bool:
    try:
        tarfile.TarInfo.frombuf(start[: tarfile.BLOCKSIZE], "utf-8", "replace")
    except tarfile.HeaderError:
        return False
    return True


def is_hidden(name: str) -> bool:
    """macOS adds a hidden twin of every file that it packs."""
    return name.rpartition("/")[2].startswith(".") or "__MACOSX/" in name


def list_members(archive: Path) -> dict[str, int]:
    """The size of each file in an archive. Links and hidden files are passed over."""
    sizes: dict[str, int] = {}
    total = 0
    for count, (name, size) in enumerate(_declared_files(archive)):
        total += size
        check_size(total, archive)
        if count == _MOST_MEMBERS:
            raise InvalidInputError(f"{archive}: it holds more files than the limit of {_MOST_MEMBERS:,}")
        if name in sizes:
            raise InvalidInputError(f"{archive}: it holds two files named {name!r}; unpack the right one")
        if name and not is_hidden(name):
            sizes[name] = size
    return sizes


def _declared_files(archive: Path) -> Iterator[tuple[str, int]]:
    with open_file(archive) as file:
        if _is_zip(file):
            with zipfile.ZipFile(seekable(file)) as zipped:
                files = [info for info in zipped.infolist() if not info.is_dir()]
            yield from ((_inside(info.filename), info.file_size) for info in files)
            return
        with tarfile.open(fileobj=file, mode="r:") as tar:
            for info in tar:
                # Skipping a member means unpacking it, whatever its kind.
                yield _inside(info.name) if info.isfile() else "", info.size
        # A compressed stream has its checksum at the end.
        while file.read(io.DEFAULT_BUFFER_SIZE):
            pass


@contextmanager
def open_member(archive: Path, name: str) -> Iterator[IO[bytes]]:
    with open_file(archive) as file:
        if _is_zip(file):
            with zipfile.ZipFile(seekable(file)) as zipped:
                files = (info for info in zipped.infolist() if not info.is_dir())
                info = next(info for info in files if _inside(info.filename) == name)
                with open_zipped(zipped, info, archive) as member:
                    yield member
        else:
            with tarfile.open(fileobj=file, mode="r:") as tar:
                entry = next(entry for entry in tar if entry.isfile() and _inside(entry.name) == name)
                yield cast(IO[bytes], tar.extractfile(entry))


def open_zipped(zipped: zipfile.ZipFile, info: zipfile.ZipInfo, path: Path) -> IO[bytes]:
    if info.flag_bits & _ENCRYPTED:
        raise InvalidInputError(f"{path}: it is protected by a password; unpack it first")
    if info.compress_type not in _ZIP_METHODS:
        raise InvalidInputError(f"{path}: Python lacks its kind of zip compression; unpack it first")
    return zipped.open(info)


def _is_zip(file: IO[bytes]) -> bool:
    start = file.read(4)
    file.seek(0)
    return start in ZIP_MAGICS


def _inside(name: str) -> str:
    """A name that stays below the archive's path when joined to it."""
    return "/".join(part for part in name.replace("\\", "/").split("/") if part not in ("", ".", ".."))
