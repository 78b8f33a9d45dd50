"""Draw the README's picture: generated digits, what a node sees of them, and what it sees with `shuffle`.

Usage: python examples/audit_picture.py [PICTURE]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from sparseshare.client import Policy, audit

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "audit.png"
SIDE = 28
# The strokes of a seven-segment display, as top, bottom, left and right, and those that each digit lights.
STROKES = {
    "a": (4, 7, 8, 20),
    "b": (4, 15, 17, 20),
    "c": (12, 24, 17, 20),
    "d": (21, 24, 8, 20),
    "e": (12, 24, 8, 11),
    "f": (4, 15, 8, 11),
    "g": (12, 15, 8, 20),
}
DIGITS = ["abcdef", "bc", "abdeg", "abcdg", "bcfg", "acdfg", "acdefg", "abc", "abcdefg", "abcdfg"]


def digit_images(count: int, rng: np.random.Generator) -> np.ndarray:
    """One image a row, each a digit that is moved a little."""
    images = np.zeros((count, SIDE, SIDE), np.uint8)
    for image, digit, (down, right) in zip(
        images, rng.choice(DIGITS, count), rng.integers(-3, 4, (count, 2)), strict=True
    ):
        for top, bottom, left, end in map(STROKES.get, digit):
            image[top + down : bottom + down, left + right : end + right] = rng.integers(128, 256)
    return images.reshape(count, -1)


def main() -> None:
    path = Path(sys.argv[1]) if len(sys.argv) > 1 else PICTURE
    matrix = digit_images(1000, np.random.default_rng(1))
    original, seen = audit(matrix, Policy(decoys=1), seed=1).images((SIDE, SIDE))
    _, shuffled = audit(matrix, Policy(decoys=1, shuffle=True), seed=1).images((SIDE, SIDE))
    panels = {
        "Your matrix, one image a row": original,
        "What a node sees, decoys=1": seen,
        "The same with shuffle=True": shuffled,
    }
    figure = Figure((9.6, 2.9), dpi=100, layout="constrained")
    for axes, (title, image) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        axes.imshow(image, cmap="Greys", vmin=0, vmax=1, interpolation="nearest")
        axes.set(title=title, xticks=[], yticks=[], facecolor="#cfe3f5")
    figure.savefig(path)
    print(f"The picture is in {path}")


if __name__ == "__main__":
    main()
