"""`--help` for both programs. typer's own page shows Python types, and changes with its releases."""

from collections import defaultdict
from typing import Any

from typer.core import TyperCommand, TyperGroup


class Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_page(self, ctx, formatter, {})


class Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_page(self, ctx, formatter, self.commands)


def _write_page(command: Any, context: Any, page: Any, commands: Any) -> None:
    sections: dict[str, list[tuple[str, str]]] = defaultdict(list)
    usage = ["COMMAND"] if commands else []
    for name, each in commands.items():
        sections[_panel(each, "Commands")].append((name, each.help.partition("\n\n")[0]))
    for each in command.get_params(context):
        if each.param_type_name == "argument":
            name = each.metavar or each.name.upper()
            usage.append(name if each.required else f"[{name.strip('[]')}]")
            sections["Arguments"].append((name.strip("[]"), each.help))
        elif not each.hidden:
            sections[_panel(each, "Options")].append((_spelling(each), _meaning(each)))
    page.write_usage(context.command_path, " ".join([*usage, "[OPTIONS]"]))
    page.write_paragraph()
    page.write_text(command.help)
    for title, rows in sections.items():
        with page.section(title):
            page.write_dl(rows, col_max=24)
    if command.epilog:
        page.write(f"\n{command.epilog}\n")


def _panel(item: Any, usual: str) -> str:
    panel = getattr(item, "rich_help_panel", None)  # Under older typers, --help is click's own option.
    return panel if isinstance(panel, str) else usual


def _spelling(option: Any) -> str:
    names = ", ".join([*sorted(option.opts, key=len), *option.secondary_opts])
    return names if option.is_flag else f"{names} {option.metavar or 'VALUE'}"


def _meaning(option: Any) -> str:
    if option.required:
        return f"{option.help} Required."
    if option.is_flag or option.default is None or not option.show_default:
        return str(option.help)
    return f"{option.help} By default {option.default}."
