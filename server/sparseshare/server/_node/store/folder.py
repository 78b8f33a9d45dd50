"""A node's data folder: its lock, format and lasting identity."""

import fcntl
import json
import re
import secrets
from pathlib import Path

from sparseshare.core.errors import InvalidInputError
from sparseshare.v1.files import atomic_file, sync_folder

FOLDER_FORMAT = 1


class DataFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.shares = path / "shares"
        self.catalogue = path / "catalogue.sqlite"
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._lock = (path / "lock").open("a")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InvalidInputError(f"another node is using the data folder {path}") from None
        identity = path / "node.json"
        if not identity.exists():
            self._create(identity)
        self.node_id = _read_identity(identity)
        self.shares.mkdir(mode=0o700, exist_ok=True)
        sync_folder(path)
        if any(self.shares.iterdir()) and not (self.catalogue.exists() and self.catalogue.stat().st_size):
            raise InvalidInputError(
                f"{self.catalogue} is missing or empty: restore it, or empty {self.shares} and run repair"
            )

    def close(self) -> None:
        self._lock.close()

    def _create(self, identity: Path) -> None:
        if self.catalogue.exists():
            raise InvalidInputError(
                f"{identity} is missing from a folder that holds data: restore it, or use an empty folder"
            )
        document = {"format": FOLDER_FORMAT, "node_id": secrets.token_hex(16)}
        with atomic_file(identity) as file:
            file.write(json.dumps(document).encode())
        sync_folder(self.path.resolve().parent)


def _read_identity(path: Path) -> str:
    try:
        document = json.loads(path.read_bytes())
        found, node_id = int(document["format"]), str(document.get("node_id"))
    except (ValueError, TypeError, LookupError):
        raise InvalidInputError(f"{path} is damaged: restore it, or start from an empty folder") from None
    if found > FOLDER_FORMAT:
        raise InvalidInputError(
            f"{path.parent} has format {found}, and this node reads up to format {FOLDER_FORMAT}: "
            "upgrade sparseshare"
        )
    if not re.fullmatch("[0-9a-f]{32}", node_id):
        raise InvalidInputError(f"{path} holds no node identity: restore it, or start from an empty folder")
    return node_id
