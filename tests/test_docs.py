"""Runs each page's ```python and ```sh blocks in order, in an empty folder, and checks its ```output."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUN_WITH_SERVERS = {"grpc.md"}  # By tests/server.
SLOWEST = {"cli.md", "machine-learning.md", "audit.md"}


def blocks(page):
    """One marked "python torch" is left out where that is not installed."""
    found = re.findall(r"^```(python|sh) ?(\w*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    return [(language, code) for language, needs, code in found if not needs or find_spec(needs)]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.long] if page.name in SLOWEST else [])
        for page in PAGES
        if blocks(page) and page.name not in RUN_WITH_SERVERS
    ],
    ids=lambda page: page.name,
)
def test_examples_run(page, tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    printed = ""
    for language, group in groupby(blocks(page), lambda block: block[0]):
        script = tmp_path / f"example.{language}"
        script.write_text("\n".join(code for _, code in group))
        command = [sys.executable] if language == "python" else ["bash", "-e"]
        ran = subprocess.run(
            [*command, script], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert ran.returncode == 0, ran.stderr
        printed += ran.stdout
    for output in re.findall(r"^```output\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE):
        assert output in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
