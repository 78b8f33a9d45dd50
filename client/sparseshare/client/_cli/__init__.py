"""The `sparseshare` command. Its modules import numpy, scipy and gRPC only once a command runs."""

import sys
from collections.abc import Sequence

from sparseshare.client._cli import exits, output

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    output.tolerate_any_encoding()
    try:
        from sparseshare.client._cli.app import run  # Ctrl-C may come while typer loads.

        with output.warnings_as_lines():
            code = run(list(sys.argv[1:] if arguments is None else arguments))
    except BaseException as error:
        code = exits.report(error)
    output.drop_unwritable()
    return int(code)
