"""Following the options that an error or a warning suggests."""

import ast
import re
import warnings

import numpy as np
import pytest
from scipy import sparse

from sparseshare.client import InvalidInputError, read_matrix

_OPTION = r"(\w+)=('[^']*'|\w+) \(--[^)]*\)"


def cells(matrix):
    return (matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)).tolist()


def suggestions(message):
    """Each set of options that a message suggests, in its order."""
    return [
        {name: ast.literal_eval(value) for name, value in re.findall(_OPTION, found[0])}
        for found in re.finditer(f"{_OPTION}(?: with {_OPTION})*", message)
    ]


def refusal(path, **options):
    with pytest.raises(InvalidInputError) as caught:
        read_matrix(path, **options)
    return str(caught.value)


def read_with_warnings(path, **options):
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        matrix = read_matrix(path, **options)
    return matrix, " ".join(str(each.message) for each in told)


def advised_readings(path, **options):
    """The cells that each suggestion of the refusal leads to, and each other key that it lists."""
    message = refusal(path, **options)
    advice = suggestions(message)
    listed = message.partition("or another of: ")[2]
    advice += [{"key": key} for key in listed.split(", ") if key and {"key": key} not in advice]
    return [cells(read_with_warnings(path, **options | more)[0]) for more in advice]
