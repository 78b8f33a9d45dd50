"""Prints pip constraints that hold each dependency and extra at the lowest version in pyproject.toml."""

import re
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_DEVELOPMENT_EXTRAS = ("test", "lint")
_REQUIREMENT = re.compile(r"(?P<name>[\w.-]+)\s*(\[.*?\])?(?P<versions>[^;]*)(?P<marker>;.*)?")
_LOWER_BOUND = re.compile(r"[>=~]=\s*([\w.]+)")


def constraints(project: dict[str, Any]) -> Iterator[str]:
    for extra, requirements in {"": project["dependencies"], **project["optional-dependencies"]}.items():
        for requirement in requirements:
            parts = _REQUIREMENT.fullmatch(requirement)
            if parts and (bound := _LOWER_BOUND.search(parts["versions"])):
                yield f"{parts['name']}=={bound[1]}{parts['marker'] or ''}"
            elif extra not in _DEVELOPMENT_EXTRAS:
                sys.exit(f"{requirement!r} in pyproject.toml needs a lower bound, such as >=1.0")


if __name__ == "__main__":
    document = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
    print(*constraints(document["project"]), sep="\n")
