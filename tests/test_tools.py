"""The scripts behind `make test-lowest`, `make test-newest` and `make mutants`."""

import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
TOOLS = ROOT / "tools"


def run(script, *arguments, **options):
    command = [sys.executable, TOOLS / script, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True, **options).stdout.splitlines()


def test_lower_bounds_become_pins():
    constraints = runpy.run_path(str(TOOLS / "lowest_versions.py"))["constraints"]
    extras = {"x": ["b[c,d]<3,>=2.1; os_name == 'posix'"], "test": ["e", "f; python_version >= '3'"]}
    project = {"dependencies": ["a-a >= 1.0"], "optional-dependencies": extras}
    assert list(constraints(project)) == ["a-a==1.0", "b==2.1; os_name == 'posix'"]
    with pytest.raises(SystemExit, match="needs a lower bound"):
        list(constraints(project | {"dependencies": ["a"]}))
    assert {"scipy", "dask"} < {line.partition("==")[0] for line in run("lowest_versions.py")}


def test_the_newest_python_that_runs_and_is_final_is_found(tmp_path):
    answers = {"3.9": "echo cpython final 3 9 0", "3.100": "echo cpython final 3 100 0"}
    answers |= {"3.101": "echo cpython beta 3 101 0", "3.102": "exit 127"}
    for version, answer in answers.items():
        python = tmp_path / ".pyenv" / "versions" / version / "bin" / f"python{version}"
        python.parent.mkdir(parents=True)
        python.write_text(f"#!/bin/sh\n{answer}\n")
        python.chmod(0o755)
    environment = {"HOME": str(tmp_path), "PATH": str(tmp_path)}
    assert run("find_python.py", "newest", env=environment)[0].endswith("/python3.100")
    assert run("find_python.py", "lowest", env=environment) == [sys.executable]


def test_every_break_still_applies_and_every_privacy_rule_has_one():
    mutants = tomllib.loads((ROOT / "tools" / "mutants.toml").read_text())["mutant"]
    assert [
        each["name"] for each in mutants if (ROOT / each["file"]).read_text().count(each["old"]) != 1
    ] == []
    for test in (test for each in mutants for test in each["tests"]):
        file, _, function = test.partition("::")
        assert f"def {function.partition('[')[0]}" in (ROOT / file).read_text(), test
    assert {each["name"].partition(":")[0] for each in mutants} >= {
        f"privacy {rule}" for rule in range(1, 10)
    }
