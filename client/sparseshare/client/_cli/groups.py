"""Flags that several commands share. A group is a dataclass, and each of its fields is a flag."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

VERBOSE_HELP = "Say which node is slow, skipped or wrong, and why."
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def flags_in(panel: str) -> Callable[..., Any]:
    """Makes flags that the help lists under one heading."""

    def flag(metavar: str | None, help: str, *names: str) -> Any:
        return typer.Option(*names, metavar=metavar, help=help, rich_help_panel=panel, show_default=False)

    return flag


def given(group: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(group).items() if value is not None}


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of each group among the command's parameters, and hand the command the groups."""
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for parameter in inspect.signature(command).parameters.values():
        kind: Any = parameter.annotation
        if isinstance(kind, type) and dataclasses.is_dataclass(kind):
            groups[parameter.name] = kind
            flat += inspect.signature(kind).parameters.values()
        else:
            flat.append(parameter)

    @functools.wraps(command)
    def regrouped(**values: Any) -> None:
        built = {
            name: group(**{field.name: values.pop(field.name) for field in dataclasses.fields(group)})
            for name, group in groups.items()
        }
        command(**values, **built)

    signature = inspect.Signature([parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flat])
    vars(regrouped)["__signature__"] = signature
    regrouped.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return regrouped
