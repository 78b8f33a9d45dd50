"""Reading a file of an archive as if it lay in a folder."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sparseshare.client._files.reading import Reading


@dataclass
class MemberReading(Reading):
    key_prefix: str = ""
    """What the caller's key said to reach this member. Advice on keys must say it again."""
    folder_files: Sequence[Path] | None = None
    """If the member is a folder, the files in it."""

    def pick(self, keys: Sequence[str], candidates: Sequence[str] | None = None) -> str:
        prefix = self.key_prefix
        outer = Reading(self.path, key=None if self.key is None else prefix + self.key)
        picked = outer.pick([prefix + key for key in keys], [prefix + key for key in candidates or ()])
        return picked.removeprefix(prefix)


def files_in(reading: Reading) -> Sequence[Path] | None:
    """The visible files of the folder being read, or None if it is no folder."""
    if isinstance(reading, MemberReading):
        return reading.folder_files
    if not reading.path.is_dir():
        return None
    return sorted(path for path in reading.path.iterdir() if not path.name.startswith("."))
