"""The two whole shares of a matrix in memory, for study."""

import os
from typing import Any

import numpy as np

from sparseshare.core.crypto.alphabets import Residues
from sparseshare.core.crypto.randomness import KEY_BYTES, Keystream
from sparseshare.core.errors import InvalidInputError
from sparseshare.core.matrix.adapters import as_source
from sparseshare.core.matrix.assembly import assemble
from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.planes import from_planes
from sparseshare.core.schemes.sparse.sampling import sample
from sparseshare.core.theory.laws import PadLaw


def split(matrix: Any, law: PadLaw, *, seed: int | None = None) -> tuple[Any, Any]:
    """R and A+R modulo q, as sparse uint64 arrays, for integers from 0 to q - 1 and q up to 2^64.

    A `seed` makes the shares predictable, and is for tests and figures alone.
    """
    source = as_source(matrix)
    if source.dtype.kind not in "biu" or law.field_size > 2**64:
        raise InvalidInputError("split takes an integer matrix, and a field of at most 2^64 symbols")

    def residues(piece: Entries) -> Entries:
        values = from_planes(piece.planes, source.dtype)
        if len(values) and not 0 <= int(values.min()) <= int(values.max()) < law.field_size:
            raise InvalidInputError(f"entries must lie from 0 to {law.field_size - 1}")
        return Entries(piece.start, piece.span, piece.offsets, (values.astype(np.uint64),))

    stream = Keystream(os.urandom(KEY_BYTES)) if seed is None else Keystream.for_figures(seed)
    shares = zip(*sample(map(residues, source.pieces()), law, Residues(law.field_size), stream), strict=True)
    pad, padded = (
        assemble(share, source.shape, np.dtype(np.uint64), sum(map(len, share))) for share in shares
    )
    return pad, padded
