"""`sparseshare get`."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sparseshare.client._cli.cluster_flags import ClusterFlags
from sparseshare.client._cli.groups import Json
from sparseshare.client._cli.output import note, show
from sparseshare.client._cli.progress import progress_bar
from sparseshare.client._util.text import printable, shape_text
from sparseshare.core.errors import InvalidInputError

if TYPE_CHECKING:
    from sparseshare.client._labels import Labels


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
        str | None, typer.Option(metavar="A:B", help="Only these rows: from 0, and without B, as in Python.")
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
            lambda version: (version.labels(), version.matrix(selected, progress)),
        )
        labels = _labels_of_rows(labels, selected or slice(None))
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


def _parse_rows(text: str) -> slice:
    match = re.fullmatch(r"(-?[0-9]{1,20})?:(-?[0-9]{1,20})?", text.strip())
    if match is None:
        raise InvalidInputError(f"--rows is A:B, such as 0:100, 100: or -5:, not {text!r}")
    start, stop = (None if end is None else int(end) for end in match.groups())
    return slice(start, stop)


def _labels_of_rows(labels: "Labels", rows: slice) -> "Labels":
    return replace(
        labels,
        row_names=None if labels.row_names is None else labels.row_names[rows],
        row_data={key: items[rows] for key, items in labels.row_data.items()},
    )
