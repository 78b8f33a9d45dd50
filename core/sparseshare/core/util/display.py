"""Results and figures as people read them."""

import html
import re
import textwrap

WIDTH = 80
_BOUND = "\N{NO-BREAK SPACE}"
_UNBROKEN = re.compile(r"`[^`]{1,60}`|(?<!\w)'[^']{1,60}'(?!\w)|[0-9] [kMGT]?B\b|[0-9] × [0-9]")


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


def wrapped(text: str, indent: str = "", later: str = "  ", width: int = WIDTH) -> str:
    """No word, size or quoted command is broken, so that each can be copied."""
    bound = _UNBROKEN.sub(lambda match: match[0].replace(" ", _BOUND), text)
    lines = textwrap.wrap(
        bound,
        width,
        initial_indent=indent,
        subsequent_indent=later,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return "\n".join(lines).replace(_BOUND, " ")


def folded_command(command: str, width: int) -> str:
    """It is broken before flags, and can still be pasted into a shell."""
    if len(command) <= width or "'" in command:
        return command
    first, *flags = re.split(" (?=--)", command)
    lines = [first]
    for flag in flags:
        if len(lines[-1]) + len(flag) + 3 > width:
            lines.append("   ")
        lines[-1] += f" {flag}"
    return " \\\n".join(lines)
