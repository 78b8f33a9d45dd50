"""matplotlib figures that touch none of pyplot's global state."""

import os
from pathlib import Path
from typing import Any

from sparseshare.core.errors import InvalidInputError
from sparseshare.core.util.extras import require

FilePath = str | os.PathLike[str]


def new_figure(width: float, height: float) -> Any:
    return require("matplotlib.figure", "plot").Figure((width, height), dpi=110, layout="constrained")


def save(figure: Any, path: FilePath) -> None:
    formats = figure.canvas.get_supported_filetypes()
    if Path(path).suffix[1:].lower() not in formats:
        raise InvalidInputError(f"{os.fspath(path)} must end in a picture format, such as .png, .svg or .pdf")
    try:
        figure.savefig(path)
    except OSError as error:
        raise InvalidInputError(f"cannot write {os.fspath(path)}: {error.strerror or error}") from None
