"""Text from users and nodes, made safe to show."""

from collections.abc import Sequence

from rich.cells import cell_len


def printable(text: str) -> str:
    """Control characters as escapes, so that no text can move a cursor or forge a line."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def shape_text(shape: tuple[int, ...]) -> str:
    return " × ".join(f"{length:,}" for length in shape) or "scalar"


def table(rows: Sequence[Sequence[str]], *, figures: bool = False) -> str:
    """Aligned columns. No cell is ever cut short, so a name can be copied from it.

    With `figures`, every column but the first is set to the right.
    """
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]

    def aligned(cell: str, column: int) -> str:
        gap = " " * (widths[column] - cell_len(cell))
        return gap + cell if figures and column > 0 else cell + gap

    lines = ("  ".join(aligned(cell, column) for column, cell in enumerate(row)) for row in cells)
    return "\n".join(line.rstrip() for line in lines)
