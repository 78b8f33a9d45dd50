from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from format.invariants import (
    BODY,
    CHECKSUM_END,
    TAG_KEY,
    check_frame,
    chunk_of,
    sample_frames,
    with_right_checksum,
)
from sparseshare.core.errors import CorruptionError
from sparseshare.core.shares.chunks import MAX_CHUNK_BYTES, Chunk, most_entries, parse_frame
from sparseshare.core.theory.placement import Kind
from sparseshare.v1 import shares_pb2

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)
FRAMES = sample_frames()
every_frame = pytest.mark.parametrize("frame", FRAMES, ids=range(len(FRAMES)))


def flipped(frame, bit):
    return (int.from_bytes(frame, "little") ^ 1 << bit).to_bytes(len(frame), "little")


@st.composite
def chunks(draw):
    span = draw(st.integers(1, 2 ** draw(st.integers(1, 62))))
    return chunk_of(
        sorted(draw(st.sets(st.integers(0, span - 1), max_size=30))),
        span,
        draw(st.lists(st.sampled_from([1, 2, 4, 8]), min_size=1, max_size=8)),
        draw(st.sampled_from(Kind)),
        *(draw(st.integers(0, limit - 1)) for limit in (128, 2**63, 2**32)),
        draw(st.booleans()),
        draw(st.integers(0, 2**62 - 1)),
    )


@seeded
@given(chunks())
def test_a_chunk_survives_its_frame_and_its_message(chunk):
    frame, wire = b"".join(chunk.frame()), shares_pb2.Chunk(**chunk.fields()).SerializeToString()
    assert len(frame) == chunk.size
    assert parse_frame(frame) == chunk == Chunk.from_message(shares_pb2.Chunk.FromString(wire))
    assert check_frame(frame)


@every_frame
def test_every_flipped_bit_fails_the_checksum_or_the_tag(frame):
    assert parse_frame(frame).is_authentic(TAG_KEY)
    for bit in range(8 * len(frame)):
        if CHECKSUM_END <= bit // 8 < BODY:
            assert not parse_frame(flipped(frame, bit)).is_authentic(TAG_KEY)
        else:
            with pytest.raises(CorruptionError):
                parse_frame(flipped(frame, bit))


@every_frame
def test_every_flipped_bit_under_a_right_checksum_fails_the_tag(frame):
    forgeries = {with_right_checksum(flipped(frame, bit)) for bit in range(8 * len(frame))} - {frame}
    decoded = list(filter(check_frame, forgeries))
    assert 256 < len(decoded) < len(forgeries)
    assert not any(parse_frame(forgery).is_authentic(TAG_KEY) for forgery in decoded)


@every_frame
@pytest.mark.parametrize("check", [True, False])
def test_every_other_length_is_refused(frame, check):
    for other in (*(frame[:size] for size in range(len(frame))), frame + b"\0", frame + frame):
        with pytest.raises(CorruptionError):
            parse_frame(other, check=check)


@seeded
@given(st.sampled_from(FRAMES), st.integers(0, 200), st.integers(0, 8), st.binary(max_size=8))
def test_any_splice_is_refused_or_read_soundly(frame, at, removed, inserted):
    for spliced in (frame[:at] + inserted + frame[at + size :] for size in (removed, len(inserted))):
        check_frame(with_right_checksum(spliced))
        assert not check_frame(spliced) or spliced[:CHECKSUM_END] == frame[:CHECKSUM_END]


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"kind": 0}, "sub-share"),
        ({"kind": 8}, "sub-share"),
        ({"number": 128}, "sub-share"),
        ({"block": 2**63}, "range"),
        ({"start": 2**63 - 1}, "range"),
        ({"span": 1}, "range"),
        ({"rice_bits": 63}, "position code"),
        ({"widths": (3,), "planes": (bytes(6),)}, "widths"),
        ({"widths": (), "planes": ()}, "widths"),
        ({"planes": (bytes(3),)}, "planes"),
        ({"entries": 2**20 + 1, "span": 2**21, "planes": (bytes(2**20 + 1),)}, "exceeds"),
        ({"high_bits": bytes(MAX_CHUNK_BYTES)}, "exceeds"),
    ],
)
def test_a_field_out_of_range_is_refused_despite_its_checksum(change, complaint):
    with pytest.raises(CorruptionError, match=complaint):
        Chunk.from_message(replace(chunk_of([1, 5], 10), **change).sealed(TAG_KEY))


def test_a_newer_frame_is_refused_by_name():
    with pytest.raises(CorruptionError, match="format 2"):
        parse_frame(with_right_checksum(b"SPSH\2\0" + FRAMES[0][6:]))


@pytest.mark.parametrize("widths", [(1,), (8, 8, 8, 8)])
def test_the_fullest_chunk_of_the_widest_range_fits(widths):
    count, span = most_entries(widths), 2**63 - 1
    assert chunk_of(range(span - count, span), span, widths).size <= MAX_CHUNK_BYTES
