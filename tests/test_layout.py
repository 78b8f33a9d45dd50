"""What import-linter cannot hold."""

import ast
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from sparseshare.core.schemes.registry import SCHEMES

ROOT = Path(__file__).parents[1]
SOURCES = [path for part in ("core", "server", "client") for path in (ROOT / part).rglob("*.py")]


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module


@pytest.mark.parametrize(
    ("folder", "ours", "banned"),
    [
        ("core", {"core"}, {"grpc", "google", "sqlite3", "logging"}),
        ("protos", {"v1"}, set()),
        ("server", {"core", "v1", "server"}, set()),
        ("client", {"core", "v1", "client"}, set()),
    ],
)
def test_each_part_imports_only_what_it_may(folder, ours, banned):
    modules = [module.split(".") for module in imports(folder)]
    assert {parts[1] for parts in modules if parts[0] == "sparseshare"} == ours
    assert not {parts[0] for parts in modules} & {"pickle", *banned}


def test_only_schemes_and_formats_compare_a_scheme_s_name():
    def names_a_scheme(node):
        return any(
            (isinstance(part, ast.Constant) and part.value in SCHEMES)
            or getattr(part, "attr", "") == "scheme"
            for part in ast.walk(node)
        )

    comparing = {
        path.relative_to(ROOT).parts[3]
        for path in SOURCES
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Compare | ast.Match) and names_a_scheme(node)
    }
    assert "format" in comparing
    assert comparing <= {"schemes", "format"}


def test_a_folder_has_at_most_fifteen_modules():
    counts = Counter(path.parent for path in SOURCES if not path.name.startswith("__"))
    assert {folder: count for folder, count in counts.items() if count > 15} == {}


def loaded_by(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_a_node_starts_without_scipy_or_numba():
    loaded = loaded_by("import sparseshare.server._cli, sparseshare.server._node.service")
    assert "numpy" in loaded
    assert not loaded & {"scipy", "numba"}


def test_a_small_matrix_is_stored_and_read_without_numba(cluster, name):
    loaded = loaded_by(f"""
import numpy
from sparseshare.client import Client, Policy
with Client({cluster.addresses}, timeout=100) as client:
    for scheme, compute in {[(name, scheme.computes) for name, scheme in SCHEMES.items()]}:
        client.put("{name}" + scheme, numpy.tri(30), Policy(scheme=scheme, compute=compute))
        client.get("{name}" + scheme)
""")
    assert "scipy" in loaded
    assert "numba" not in loaded
