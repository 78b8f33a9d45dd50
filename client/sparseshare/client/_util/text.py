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


def table(rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns. No cell is ever cut short, so a name can be copied from it."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    padded = (
        [cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        for row in cells
    )
    return "\n".join("  ".join(row).rstrip() for row in padded)
