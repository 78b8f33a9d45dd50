"""The comment line by which our text files state what their format cannot."""

import re

from sparseshare.client._files.arrays import parse_dtype, parse_shape
from sparseshare.client._files.reading import Reading

_DECLARATION = re.compile(r"^[#%] sparseshare:((?: \w+=\w+)+)", re.MULTILINE)


def declare(comment_mark: str, **facts: object) -> str:
    def spell(fact: object) -> str:
        return "x".join(map(str, fact)) if isinstance(fact, tuple) else str(fact).lower()

    return f"{comment_mark} sparseshare: {' '.join(f'{key}={spell(facts[key])}' for key in facts)}\n"


def adopt_declaration(text: str, reading: Reading) -> dict[str, str]:
    """Return the declared facts, and take them as options unless the caller gave others."""
    found = _DECLARATION.search(text[:400])
    facts = dict(pair.split("=") for pair in found[1].split()) if found else {}
    for key, fact in facts.items():
        if getattr(reading, key, None) is not None:
            continue
        match key, fact:
            case "shape", _:
                reading.shape = parse_shape(fact)
            case "dtype", _:
                reading.dtype = parse_dtype(fact)
            case "index_base", "0" | "1":
                reading.index_base = int(fact)
            case "layout", "dense" | "triplets":
                reading.layout = fact
            case "delimiter", "tab" | "comma":
                reading.delimiter = fact
            case "header" | "names", "true" | "false":
                setattr(reading, key, fact == "true")
    return facts
