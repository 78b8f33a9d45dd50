import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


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
