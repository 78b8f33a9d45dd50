"""Prints docs/reference.md from the docstrings. It reads the source, so no extra has to be installed."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe

ROOT = Path(__file__).resolve().parents[1]
MODULES = ("client", "client.sklearn", "client.torch", "core")
RESULTS = (
    "client._compute.operator.Operator",
    "core.privacy.PrivacyReport",
    "client._analysis.auditing.result.Audit",
    "client._analysis.planning.result.Plan",
    "client._health.reports.HealthReport",
    "client._health.reports.ClusterStatus",
)
"""Users are given these, and never make them."""


def signature(name: str, parameters: Any) -> str:
    words = []
    for each in parameters:
        if each.kind is griffe.ParameterKind.keyword_only and "*" not in words:
            words.append("*")
        if each.name not in ("self", "cls") and not each.name.startswith("_"):
            words.append(each.name if each.default is None else f"{each.name}={each.default}")
    return f"{name}({', '.join(words).removesuffix(', *')})"


def text(member: Any) -> str:
    return str(member.docstring.value) if member.docstring else ""


def entry(name: str, member: Any, *, is_made: bool) -> Iterator[str]:
    is_called = is_made and member.parameters and not name.endswith(("Error", "Warning", "Info"))
    yield f"### {name}"
    if is_called:
        yield f"`{signature(name, member.parameters)}`"
    yield text(member)
    if member.is_class:
        yield "\n".join(filter(None, map(item, member.members.values())))


def item(member: Any) -> str:
    is_field = member.is_attribute and member.annotation is not None
    if member.name.startswith("_") or not (member.docstring or is_field):
        return ""
    shown = signature(member.name, member.parameters) if member.is_function else member.name
    return f"- `{shown}`{': ' if member.docstring else ''}{' '.join(text(member).split())}"


def paragraphs() -> Iterator[str]:
    package = griffe.load(
        "sparseshare", search_paths=[ROOT / "client", ROOT / "core"], allow_inspection=False
    )
    yield "# Reference"
    yield "`make docs` writes this page from the docstrings. [The SDK](sdk.md) has examples."
    for path in MODULES:
        module = package[path]
        yield from (f"## sparseshare.{path}", text(module))
        for name in sorted(map(str, module.exports), key=lambda name: name.endswith(("Error", "Warning"))):
            yield from entry(name, module[name], is_made=True)
    yield "## Results"
    for path in RESULTS:
        yield from entry(package[path].name, package[path], is_made=False)


if __name__ == "__main__":
    print("\n\n".join(filter(None, paragraphs())))
