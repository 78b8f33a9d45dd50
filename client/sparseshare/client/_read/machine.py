"""The most memory that this process could still be given."""

import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def memory_left(root: Path = Path("/")) -> float:
    """The machine's or a control group's memory and swap, less what this process holds. Infinite off Linux.

    Other processes may give theirs back, so they are not counted: more than this is sure not to fit.
    """
    machine, process = _kilobyte_fields(root / "proc/meminfo"), _kilobyte_fields(root / "proc/self/status")
    memory, swap, both = machine.get("MemTotal", math.inf), machine.get("SwapTotal", 0.0), math.inf
    for group in _control_groups(root):
        memory = min(memory, _limit(group / "memory.max"), _limit(group / "memory.limit_in_bytes"))
        swap = min(swap, _limit(group / "memory.swap.max"))
        both = min(both, _limit(group / "memory.memsw.limit_in_bytes"))
    return max(min(memory + swap, both) - process.get("RssAnon", 0) - process.get("VmSwap", 0), 0)


def _control_groups(root: Path) -> Iterator[Path]:
    """This process's groups, of either version, and those above them. A container sees its own at the top."""
    for controller, path in re.findall(r"(?m)^\d+:(memory|):/(.*)$", _read(root / "proc/self/cgroup")):
        group = PurePosixPath(path)
        if ".." not in group.parts:  # Otherwise the process is outside the groups that it can see.
            yield from (root / "sys/fs/cgroup" / controller / each for each in (group, *group.parents))


def _limit(path: Path) -> float:
    text = _read(path).strip()
    return int(text) if text.isdecimal() else math.inf


def _kilobyte_fields(path: Path) -> dict[str, float]:
    return {key: 1024 * int(size) for key, size in re.findall(r"(?m)^(\w+):\s+(\d+) kB$", _read(path))}


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
