"""Results and figures as people read them."""

import html


class Readable:
    """A result whose `str` is also how it shows at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def percent(share: float | None) -> str:
    """Three digits, but never 100% for less than all."""
    if share is None:
        return "-"
    return ">99.9%" if 0.9995 <= share < 1 - 1e-12 else f"{100 * share:.3g}%"
