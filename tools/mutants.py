"""Breaks each privacy and safety rule on purpose, in a copy of the source, and checks that a test then fails.

`python tools/mutants.py [WORD...]` runs the breaks in mutants.toml whose names have one of the words.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("protos", "core", "server", "client")
_TESTS_FAILED = 1
_MISTAKES = re.compile(r"^E +(NameError|SyntaxError|ImportError|AttributeError|TypeError)", re.MULTILINE)
"""A break that only crashes shows nothing of a test."""


class Mutant(NamedTuple):
    name: str
    file: str
    old: str
    new: str
    tests: list[str]


def mutants() -> list[Mutant]:
    return [
        Mutant(**each) for each in tomllib.loads(Path(__file__).with_suffix(".toml").read_text())["mutant"]
    ]


def run_tests(source: Path, tests: list[str]) -> subprocess.CompletedProcess[str]:
    """The nodes that the tests start inherit the path, and so run the same source."""
    return subprocess.run(
        [sys.executable, "-m", "pytest", "-xq", "-m", "", "--tb=short", "-p", "no:cacheprovider", *tests],
        cwd=ROOT,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(str(source / package) for package in PACKAGES)},
        capture_output=True,
        text=True,
    )


def is_caught(mutant: Mutant) -> bool:
    with tempfile.TemporaryDirectory(prefix="mutant-") as folder:
        for package in PACKAGES:
            shutil.copytree(ROOT / package, Path(folder, package))
        file = Path(folder, mutant.file)
        if file.read_text().count(mutant.old) != 1:
            print(f"DOES NOT APPLY  {mutant.name}", flush=True)
            return False
        file.write_text(file.read_text().replace(mutant.old, mutant.new))
        ran = run_tests(Path(folder), mutant.tests)
    caught = ran.returncode == _TESTS_FAILED and not _MISTAKES.search(ran.stdout)
    print(f"{'caught' if caught else 'MISSED'}  {mutant.name}", flush=True)
    if ran.returncode and not caught:
        print(ran.stdout[-2000:], ran.stderr[-2000:], file=sys.stderr)
    return caught


def main(words: list[str]) -> int:
    chosen = [each for each in mutants() if not words or any(word in each.name for word in words)]
    if not chosen:
        sys.exit("No break has such a name.")
    unbroken = run_tests(ROOT, sorted({test for each in chosen for test in each.tests}))
    if unbroken.returncode:
        sys.exit(f"{unbroken.stdout}{unbroken.stderr}\nThe tests fail without a break.")
    with ThreadPoolExecutor(2) as pool:
        caught = list(pool.map(is_caught, chosen))
    print(f"{sum(caught)} of {len(caught)} breaks were caught.")
    return 0 if all(caught) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
