"""The commands, put together."""

from collections.abc import Callable
from typing import Annotated, Any

import typer

from sparseshare.client._cli.commands import analysis, append, catalogue, demo, get, health, init, put
from sparseshare.client._cli.exits import ExitCode
from sparseshare.client._cli.groups import VERBOSE_HELP, with_groups
from sparseshare.client._cli.output import log_as_lines, say
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.util.display import WIDTH, folded_command
from sparseshare.core.util.help_page import Command, Group

# typer does not export this class, and its releases keep it in different modules.
_UsageError: Any = typer.BadParameter.__base__

_PANELS: dict[str, tuple[Callable[..., None], ...]] = {
    "Try it": (demo.demo,),
    "Store and fetch": (
        put.put,
        append.append,
        get.get,
        catalogue.ls,
        catalogue.info,
        append.compact,
        catalogue.rm,
    ),
    "Choose a policy": (analysis.plan, analysis.audit),
    "Run a cluster": (init.init, health.status, health.verify, health.repair),
}


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        say(f"sparseshare {version('sparseshare')}")
        raise typer.Exit


def sparseshare(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
    verbose: Annotated[bool, typer.Option("-v", "--verbose", help=VERBOSE_HELP)] = False,
) -> None:
    """Keep a sparse matrix on machines that you do not trust.

    Examples:
        sparseshare demo
        sparseshare put ratings.csv --local store
        sparseshare get ratings -o copy.npz --local store
    """
    if verbose:
        context.with_resource(log_as_lines())


def _help_of(command: Callable[..., None]) -> dict[str, Any]:
    """A docstring's examples go last, where a long list of flags does not scroll them away."""
    text, _, examples = (command.__doc__ or "").partition("Examples:")
    paragraphs = (" ".join(paragraph.split()) for paragraph in text.strip().split("\n\n"))
    lines = (
        folded_command(line.strip(), WIDTH - 2).replace("\n", "\n  ")
        for line in examples.strip().splitlines()
    )
    return {"help": "\n\n".join(paragraphs), "epilog": "\n  ".join(["Examples:", *lines])}


def _build() -> typer.Typer:
    app = typer.Typer(
        cls=Group, add_completion=False, context_settings={"help_option_names": ["-h", "--help"]}
    )
    app.callback(**_help_of(sparseshare))(sparseshare)
    for panel, commands in _PANELS.items():
        for command in commands:
            app.command(cls=Command, rich_help_panel=panel, **_help_of(command))(with_groups(command))
    return app


def run(arguments: list[str]) -> int:
    command = typer.main.get_command(_build())
    try:
        code = command.main(arguments or ["--help"], prog_name="sparseshare", standalone_mode=False)
    except _UsageError as error:
        mistake = InvalidInputError(error.format_message())
        mistake.add_note(f"run `{error.ctx.command_path if error.ctx else 'sparseshare'} --help`")
        raise mistake from None
    if code == ExitCode.INTERRUPTED:  # typer turns Ctrl-C into this code.
        raise KeyboardInterrupt
    return int(code or ExitCode.OK)
