"""`sparseshare plan` and `audit`, which need no cluster."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from sparseshare.client._cli.file_flags import FILE_HELP, FileFlags
from sparseshare.client._cli.groups import Json, flags_in
from sparseshare.client._cli.output import note, shell_line, show
from sparseshare.client._cli.policy_flags import (
    Colluders,
    Compute,
    MaxLeakage,
    PolicyFlags,
    Stragglers,
    flags_of,
)
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.util.extras import require

NodeCount = Annotated[int, typer.Option("--nodes", metavar="N", help="How many nodes.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw it, as .png, .svg or .pdf.")]


def plan(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help=FILE_HELP)] = None,
    *,
    density: Annotated[
        float | None,
        typer.Option(
            metavar="FRACTION", help="The fraction of non-zeros. With --shape and --dtype, replaces FILE."
        ),
    ] = None,
    nodes: NodeCount = 4,
    plot: Plot = None,
    as_json: Json = False,
    stragglers: Stragglers = None,
    colluders: Colluders = 1,
    compute: Compute = False,
    max_leakage: MaxLeakage = None,
    max_bytes: Annotated[
        str | None, flags_in("Policy")("SIZE", "The most that one node may store, such as 500MB.")
    ] = None,
    reading: FileFlags,
) -> None:
    """Compare the ways to store a matrix, and recommend one.

    Examples:
        sparseshare plan ratings.csv --nodes 6
        sparseshare plan --shape 200000x50000 --density 0.001 --dtype float32
        sparseshare plan ratings.csv --compute --max-bytes 500MB --plot plan.png
    """
    from sparseshare.client import _analysis

    _check_plot(plot)
    result = _analysis.plan(
        **_subject(file, density, reading),
        nodes=nodes,
        stragglers=stragglers,
        colluders=colluders,
        compute=compute,
        max_leakage=max_leakage,
        max_bytes=max_bytes,
    )
    text = str(result)
    if result.recommended:
        text += f"\n\nFlags for put and audit: {shell_line(*flags_of(result.recommended.policy))}"
    show(text, result.to_dict(), as_json)
    if plot:
        result.plot(plot)
        note(f"Drew {plot}")


def _subject(file: Path | None, density: float | None, reading: FileFlags) -> dict[str, Any]:
    from sparseshare.client._files.arrays import parse_shape

    if file and density is None:
        return {"matrix": reading.read(file)}
    if file or density is None or reading.shape is None:
        error = InvalidInputError("give either a FILE, or --shape and --density")
        error.add_note("run `sparseshare plan --shape 200000x50000 --density 0.001`, or the like")
        raise error
    reading.refuse_without_file("shape", "dtype")
    return {"shape": parse_shape(reading.shape), "density": density, "dtype": reading.dtype}


def audit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help=FILE_HELP)],
    *,
    nodes: NodeCount = 4,
    plot: Plot = None,
    image_shape: Annotated[
        str | None, typer.Option(metavar="HxW", help="With --plot, draw rows as images, such as 28x28.")
    ] = None,
    as_json: Json = False,
    sharing: PolicyFlags,
    reading: FileFlags,
) -> None:
    """Measure what the worst node would learn of your matrix.

    It is shared in memory, and nothing is sent.

    Examples:
        sparseshare audit graph.mtx --shuffle
        sparseshare audit digits.csv --decoys 1 --plot seen.png --image-shape 28x28
    """
    from sparseshare.client import _analysis

    policy = sharing.policy()
    if image_shape is not None and plot is None:
        raise InvalidInputError("--image-shape says how to draw: add --plot FILE")
    sides = None if image_shape is None else _parse_image_shape(image_shape)
    _check_plot(plot)
    result = _analysis.audit(reading.read(file), policy, nodes)
    show(result, result.to_dict(), as_json)
    if plot:
        result.plot(plot, sides)
        note(f"Drew {plot}")


def _parse_image_shape(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]{1,9})[x×,]([0-9]{1,9})", text.lower())
    if match is None:
        raise InvalidInputError(f"--image-shape is a height and a width, such as 28x28, not {text!r}")
    return int(match[1]), int(match[2])


def _check_plot(path: Path | None) -> None:
    """Before the work, which may be long."""
    if path is not None:
        require("matplotlib.figure", "plot")
        if not path.parent.is_dir():
            raise InvalidInputError(f"cannot write {path}: the folder {path.parent} does not exist")
