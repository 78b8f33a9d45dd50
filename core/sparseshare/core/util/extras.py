"""Imports of optional dependencies."""

import importlib
from types import ModuleType

from sparseshare.core.errors import MissingExtraError


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say how to install the extra that provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"this needs {module.partition('.')[0]}, from the {extra!r} extra: "
            f'in a clone of sparseshare, run pip install ".[{extra}]"'
        ) from error
