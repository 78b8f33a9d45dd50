"""Recognising a folder on a network file system, from Linux's table of mounts."""

import os
import re
from pathlib import Path

_MOUNTS = Path("/proc/self/mounts")
_NETWORK_KINDS = re.compile(
    r"nfs4?|cifs|smb3|smbfs|9p|afs|ceph|lustre|gpfs|beegfs|gfs2|ocfs2|virtiofs|vboxsf"
    r"|fuse\.(sshfs|glusterfs|ceph(-fuse)?|s3fs|gcsfuse|rclone|juicefs)"
)


def network_file_system(folder: Path) -> str | None:
    """Its kind, such as "nfs4". None for a local disk, and where there is no telling."""
    try:
        table = _MOUNTS.read_bytes()
    except OSError:
        return None
    folder = folder.resolve()
    mounts = [line.split()[1:3] for line in table.splitlines()]
    kinds = {Path(os.fsdecode(_unescape(point))): os.fsdecode(kind) for point, kind in mounts}
    kind = next((kinds[above] for above in (folder, *folder.parents) if above in kinds), "")
    return kind if _NETWORK_KINDS.fullmatch(kind) else None


def _unescape(path: bytes) -> bytes:
    return re.sub(rb"\\([0-3][0-7]{2})", lambda octal: bytes([int(octal[1], 8)]), path)
