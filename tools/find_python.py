"""Prints the path of the `newest` or the `lowest` supported Python on PATH, or that pyenv or uv keeps."""

import os
import re
import subprocess
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

_DESCRIBE = "import sys; print(sys.implementation.name, sys.version_info[3], *sys.version_info[:3])"


def candidates() -> Iterator[Path]:
    folders = list(map(Path, os.get_exec_path()))
    for variable, default in (
        ("PYENV_ROOT", "~/.pyenv"),
        ("UV_PYTHON_INSTALL_DIR", "~/.local/share/uv/python"),
    ):
        root = Path(os.environ.get(variable, default)).expanduser()
        folders += [*root.glob("*/bin"), *root.glob("versions/*/bin")]
    for folder in folders:
        yield from (path for path in folder.glob("python3.*") if re.fullmatch(r"python3\.\d+", path.name))


def version_of(python: Path) -> tuple[int, ...]:
    """Empty unless it runs, as a shim may not, and is a final CPython, for which there are wheels."""
    try:
        words = subprocess.run([python, "-c", _DESCRIBE], capture_output=True, text=True).stdout.split()
    except OSError:
        return ()
    return tuple(map(int, words[2:])) if words[:2] == ["cpython", "final"] else ()


def main(which: str) -> None:
    document = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
    lowest = tuple(map(int, document["project"]["requires-python"].removeprefix(">=").split(".")))
    # Of two paths to one version the later wins: an interpreter itself, rather than its shim.
    found = {version_of(path): path for path in [Path(sys.executable), *candidates()]}
    choose = {"newest": max, "lowest": min}[which]
    print(found[choose(version for version in found if version >= lowest)])


if __name__ == "__main__":
    main(sys.argv[1])
