"""`sparseshare get`."""

import codecs
import re
from pathlib import Path
from typing import Annotated

import typer

from sparseshare.client._cli.cluster_flags import ClusterFlags
from sparseshare.client._cli.groups import Json
from sparseshare.client._cli.output import note, show
from sparseshare.client._cli.progress import progress_bar
from sparseshare.client._util.text import printable, shape_text
from sparseshare.core.errors import InvalidInputError

_NUMBER = "-?[0-9]{1,20}"


def get(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The stored matrix.")],
    *,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="FILE", help="A .npz, .npy, .mtx, .svm, .csv or .tsv file."),
    ],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")] = False,
    format: Annotated[
        str | None, typer.Option(metavar="NAME", help="The format, whatever the extension.")
    ] = None,
    layout: Annotated[
        str | None, typer.Option(metavar="KIND", help="For CSV and TSV, dense or triplets.")
    ] = None,
    rows: Annotated[
        str | None,
        typer.Option(
            "--rows",
            metavar="ROWS",
            help="From 0: A:B as in Python, a list as 7,2,9, or @FILE with a list or a mask.",
        ),
    ] = None,
    as_json: Json = False,
    cluster: ClusterFlags,
) -> None:
    """Write a stored matrix and its labels to a file.

    Examples:
        sparseshare get ratings -o ratings.npz --local store
        sparseshare get ratings -o head.csv --rows 0:100 --local store
    """
    selected = None if rows is None else _parse_rows(rows)

    from sparseshare.client._files import check_writable, write_matrix
    from sparseshare.client._read.get import Snapshot, read_latest

    check_writable(output, overwrite, format, layout)
    with cluster.connect() as client, progress_bar("Fetching") as progress:
        labels, matrix = read_latest(
            lambda: Snapshot(client._cluster, name),
            lambda version: (version.labels(selected), version.matrix(selected, progress)),
        )
        notes = write_matrix(output, matrix, labels, overwrite=overwrite, format=format, layout=layout)
    for sentence in notes:
        note(f"note: {sentence}")
    show(
        printable(f"Wrote {output}: {shape_text(matrix.shape)} {matrix.dtype}"),
        {
            "name": name,
            "file": str(output),
            "shape": matrix.shape,
            "dtype": matrix.dtype.name,
            "notes": notes,
        },
        as_json,
    )


def _parse_rows(text: str) -> slice | list[int] | list[bool]:
    if match := re.fullmatch(f"({_NUMBER})?:({_NUMBER})?(?::({_NUMBER})?)?", text.strip()):
        start, stop, step = (None if end is None else int(end) for end in match.groups())
        return slice(start, stop, step)
    listed = _read_text(Path(text[1:])) if text.startswith("@") else text
    words = listed.replace(",", " ").lower().split()
    if words and set(words) <= {"true", "false"}:
        return list(map("true".__eq__, words))
    if not words or not all(map(re.compile(_NUMBER).fullmatch, words)):
        raise InvalidInputError(
            f"--rows is A:B, such as 0:100, 100: or -5:, row numbers such as 7,2,9, or @FILE with "
            f"row numbers or with true or false for each row, not {text!r}"
        )
    return list(map(int, words))


def _read_text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InvalidInputError(f"cannot read the rows in {path}: {error.strerror}") from None
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
