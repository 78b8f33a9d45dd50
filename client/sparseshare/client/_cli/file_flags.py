"""The options of `read_matrix`, as flags."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from sparseshare.client._cli.groups import flags_in, given
from sparseshare.client._cli.output import note
from sparseshare.client._cli.progress import progress_bar
from sparseshare.core.errors import InvalidInputError

FILE_HELP = "A matrix file (.npz, .mtx, CSV, Parquet, .h5ad and more), an archive or a 10x folder."
_flag = flags_in("Reading the file: most files need none of these")


@dataclass(frozen=True)
class FileFlags:
    format: Annotated[str | None, _flag("NAME", "The format, such as csv, mtx or svmlight.")] = None
    key: Annotated[str | None, _flag("NAME", "Which matrix, where there are several.")] = None
    layout: Annotated[str | None, _flag("KIND", "A table is dense, or triplets.")] = None
    header: Annotated[
        bool | None, _flag(None, "Whether the first line names the columns.", "--header/--no-header")
    ] = None
    names: Annotated[
        bool | None, _flag(None, "Whether the first column, or the ids, are names.", "--names/--no-names")
    ] = None
    columns: Annotated[str | None, _flag("A,B,C", "The columns to read, by name or from 1.")] = None
    index_base: Annotated[int | None, _flag("0|1", "Where indices start.")] = None
    duplicates: Annotated[str | None, _flag("sum|last", "For entries at one position.")] = None
    missing: Annotated[str | None, _flag("zero|nan", "For empty and NA cells.")] = None
    encoding: Annotated[str | None, _flag("NAME", "The text encoding, such as cp1250.")] = None
    delimiter: Annotated[str | None, _flag("TEXT", "What separates cells, or tab or space.")] = None
    decimal: Annotated[str | None, _flag(".|,", "The decimal mark.")] = None
    dtype: Annotated[str | None, _flag("NAME", "The type of the values, such as float32.")] = None
    shape: Annotated[str | None, _flag("RxC", "The shape, such as 100x20.")] = None

    def read(self, path: Path, *, may_stream: bool = False) -> Any:
        """With `may_stream`, a large text file whose rows are in order gives a `RowStream`."""
        from sparseshare.client._files.read import read_file, start_reading

        options = given(self)
        format = options.pop("format", None)
        reading = start_reading(path, **options)
        with progress_bar("Reading", transient=True) as progress:
            reading.progress, reading.may_stream = progress, may_stream
            matrix, _ = read_file(reading, format)
        for sentence in matrix.notes:
            note(f"note: {sentence}")
        return matrix

    def refuse_without_file(self, *allowed: str) -> None:
        for name in given(self):
            if name not in allowed:
                raise InvalidInputError(f"--{name.replace('_', '-')} says how to read a file: give a FILE")
