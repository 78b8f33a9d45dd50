"""Drawing the two shares of a range of entries under any pad law."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparseshare.core.crypto.alphabets import Alphabet
from sparseshare.core.crypto.randomness import Keystream
from sparseshare.core.matrix.entries import Entries
from sparseshare.core.matrix.planes import Planes, assign, is_nonzero, take
from sparseshare.core.theory.laws import PadLaw
from sparseshare.core.util import effort

_DECOYS_PER_WINDOW = 1 << 19


def sample(
    pieces: Iterable[Entries], law: PadLaw, alphabet: Alphabet, stream: Keystream
) -> Iterator[tuple[Entries, Entries]]:
    """The pad and the padded share of each piece, in windows with a bounded number of decoys."""
    span = int(min(_DECOYS_PER_WINDOW / law.decoy_rate, 2**63)) if law.decoy_rate else 2**63
    for piece in pieces:
        for window in piece.windows(span):
            yield _sample_window(window, law, alphabet, stream)


def _sample_window(
    secret: Entries, law: PadLaw, alphabet: Alphabet, stream: Keystream
) -> tuple[Entries, Entries]:
    merge = _merge_compiled if effort.has_paid_off() else _merge
    offsets, values = merge(secret, stream.scatter(secret.span, law.decoy_rate))
    pad = alphabet.uniform(stream, len(offsets))
    if not (is_stored := is_nonzero(pad)).all():
        decoys = np.flatnonzero(~is_stored & ~is_nonzero(values))
        assign(pad, decoys, _uniform_except(alphabet, stream, len(decoys)))
    if not law.is_masked:  # Otherwise the uniform draw is the law already.
        real = np.flatnonzero(is_nonzero(values))
        assign(pad, real, _pad_of_nonzeros(secret.planes, law, alphabet, stream))
    return (
        Entries(secret.start, secret.span, offsets, pad).without_zeros(),
        Entries(secret.start, secret.span, offsets, alphabet.add(pad, values)).without_zeros(),
    )


def _merge(secret: Entries, decoys: NDArray[Any]) -> tuple[NDArray[np.int64], Planes]:
    """The stored offsets and their values, which for a decoy are zero. A sort key's low bit marks a decoy."""
    word = np.uint32 if secret.span < 2**31 else np.uint64
    keys: NDArray[np.unsignedinteger] = np.concatenate([secret.offsets, decoys], dtype=word, casting="unsafe")
    keys += keys
    keys[len(secret) :] |= word(1)
    keys.sort()
    first = np.ones(len(keys), bool)
    np.greater(keys[1:] ^ keys[:-1], 1, out=first[1:])
    keys = keys[first]
    values = tuple(np.zeros(len(keys), plane.dtype) for plane in secret.planes)
    assign(values, np.flatnonzero((keys & 1) == 0), secret.planes)
    return (keys >> 1).astype(np.int64), values


def _merge_compiled(secret: Entries, decoys: NDArray[Any]) -> tuple[NDArray[np.int64], Planes]:
    from sparseshare.core.schemes.sparse import merge_kernels
    from sparseshare.core.util.jit import frozen

    merge_kernels.sort_uniform(decoys, int(secret.span).bit_length())
    reals, offsets = frozen(secret.offsets), np.empty(len(secret) + len(decoys), np.int64)
    values, count = tuple(np.empty(len(offsets), plane.dtype) for plane in secret.planes), 0
    for plane, merged in zip(secret.planes, values, strict=True):
        count = merge_kernels.merge(reals, frozen(plane), decoys, offsets, merged)
    return offsets[:count], tuple(plane[:count] for plane in values)


def _pad_of_nonzeros(values: Planes, law: PadLaw, alphabet: Alphabet, stream: Keystream) -> Planes:
    count = len(values[0])
    pad = alphabet.subtract(tuple(np.zeros_like(plane) for plane in values), values)
    if alphabet.size > 2:
        ordinary = np.ones(count, bool)
        ordinary[stream.scatter(count, law.p3 / (1 - law.p2) if law.p2 < 1 else 1)] = False
        where = np.flatnonzero(ordinary)
        assign(pad, where, _uniform_except(alphabet, stream, len(where), take(pad, where)))
    zeroed = stream.scatter(count, law.p2)
    for plane in pad:
        plane[zeroed] = 0
    return pad


def _uniform_except(alphabet: Alphabet, stream: Keystream, count: int, also: Planes | None = None) -> Planes:
    """Uniform symbols other than zero and, entry by entry, `also`."""
    drawn = alphabet.uniform(stream, count)
    allowed = is_nonzero(drawn)
    if also is not None:
        allowed &= is_nonzero(alphabet.subtract(drawn, also))
    again = np.flatnonzero(~allowed)
    if again.size:
        assign(drawn, again, _uniform_except(alphabet, stream, again.size, also and take(also, again)))
    return drawn


def reveal(pad: Entries, padded: Entries, alphabet: Alphabet) -> Entries:
    """The entries of A, from its two shares over one range."""
    offsets, subtrahend, minuend = pad.offsets, pad.planes, padded.planes
    if offsets is not padded.offsets:
        both = np.concatenate([pad.offsets, padded.offsets])
        order = np.argsort(both, kind="stable")  # Merges the two sorted runs in one pass.
        merged = both.take(order)
        first = np.diff(merged, prepend=-1) != 0
        offsets = merged.compress(first)
        place = np.empty(len(both), np.intp)
        place[order] = np.cumsum(first) - 1
        subtrahend, minuend = (
            tuple(np.zeros(len(offsets), plane.dtype) for plane in pad.planes) for _ in range(2)
        )
        assign(subtrahend, place[: len(pad)], pad.planes)
        assign(minuend, place[len(pad) :], padded.planes)
    return Entries(pad.start, pad.span, offsets, alphabet.subtract(minuend, subtrahend)).without_zeros()
