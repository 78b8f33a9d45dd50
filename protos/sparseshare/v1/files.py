"""Writing a file whole or not at all. It is here as client and server both need it, and core has no disk."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO


@contextmanager
def atomic_file(target: Path, *, mode: int = 0o666, overwrite: bool = True) -> Iterator[IO[bytes]]:
    """A file that has its `mode` from the first moment, and takes its name only once it is on disk.

    Without `overwrite`, a name that is taken by then raises FileExistsError.
    """
    aside = target.with_name(f".sparseshare-{secrets.token_hex(8)}.tmp")
    try:
        with open(aside, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if overwrite:
            aside.replace(target)
        else:
            _publish_new(aside, target)
    finally:
        aside.unlink(missing_ok=True)
    # Windows and some network file systems cannot sync a folder. A node, which must, calls `sync_folder`.
    with suppress(OSError):
        sync_folder(target.parent)


def sync_folder(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _publish_new(aside: Path, target: Path) -> None:
    """Unlike a rename, a link fails if the name has been taken meanwhile."""
    try:
        os.link(aside, target)
    except FileExistsError:
        raise
    except OSError:
        # The file system has no hard links, so claim the name first.
        target.touch(exist_ok=False)
        aside.replace(target)
