import json
import shutil
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fixtures.format_1 import MATRICES, STORE
from format import reader
from format.invariants import check_manifest, places, sample_manifests, sharing, with_value
from sparseshare.core.errors import CorruptionError, InvalidInputError
from sparseshare.core.format.codec import encode_manifest, parse_manifest
from sparseshare.core.format.headers import open_headers
from sparseshare.core.format.names import next_revision
from sparseshare.core.format.revisions import Keyed, keyed_segments, revised
from sparseshare.core.policy import Policy

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)
samples = st.integers(0, 10).map(lambda number: sample_manifests()[number])
json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=6,
)
AWKWARD = [
    None,
    True,
    -1,
    0,
    7,
    1.5,
    2**63,
    10**400,
    float("nan"),
    float("inf"),
    "",
    "1",
    "\ud800",
    [],
    [[]],
    {},
]
POLICIES = [Policy(), Policy(pad="optimal", shuffle=True), Policy(scheme="ramp"), Policy(scheme="packed")]


@seeded
@given(
    st.lists(st.integers(0, 7), max_size=4),
    st.sampled_from(["bool", "int8", "uint64", "float16", "float64", "complex128", "longdouble"]),
    st.sampled_from(POLICIES),
    st.integers(2, 9),
    st.text(st.characters(codec="utf-8", exclude_characters="\0"), min_size=1),
)
def test_a_manifest_survives_its_text(shape, dtype, policy, nodes, name):
    matrix = (np.arange(np.prod(shape, dtype=int)) % 9 == 0).reshape(shape).astype(dtype)
    version = sharing(matrix, policy, nodes, name)
    assert parse_manifest(version.text) == version.manifest


def test_every_truncation_is_refused():
    for text in sample_manifests():
        assert not any(check_manifest(text[:size]) for size in range(len(text)))


def test_no_flipped_bit_is_believed_on_the_word_of_one_node():
    version = sharing(np.eye(3), Policy(), 2)
    text, (first, second) = version.text, map(version.header, range(2))
    assert open_headers([first, second]).keys == version.keys
    for at in range(len(text)):
        for bit in range(8):
            altered = text[:at] + chr(ord(text[at]) ^ 1 << bit) + text[at + 1 :]
            check_manifest(altered)
            with pytest.raises(CorruptionError):
                open_headers([replace(first, manifest=altered), second])
    for bit in range(256):
        share = (int.from_bytes(first.key_share) ^ 1 << bit).to_bytes(32)
        with pytest.raises(CorruptionError):
            open_headers([replace(first, key_share=share), second])


def test_awkward_values_in_every_place_are_refused_or_read_soundly():
    verdicts = {
        check_manifest(with_value(text, place, value))
        for text in sample_manifests()
        for place, _ in enumerate(places(json.loads(text)))
        for value in AWKWARD
    }
    assert verdicts == {True, False}


@seeded
@given(samples, st.integers(0, 100), json_values)
def test_any_value_in_any_place_is_refused_or_read_soundly(text, place, value):
    check_manifest(with_value(text, place, value))


@seeded
@given(st.text() | json_values.map(json.dumps))
def test_any_other_text_is_refused(text):
    assert not check_manifest(text)


@pytest.mark.parametrize(
    "change",
    [
        {"shape": "99"},
        {"shape": [9.5, 9]},
        {"shape": [9]},
        {"shape": [9, 2**27 + 1]},
        {"dtype": "f"},
        {"dtype": "object"},
        {"runs": [[0, 4, 9]]},
        {"runs": [[0, 4, 8]]},
        {"runs": [[0, 4, 8], [3, 1, 1]]},
        {"table_stripes": -1},
        {"label_stripes": 2**26},
        {"sealed_nonzeros": "-1"},
        {"law": ["1", 0.1, 0.5, 0, 0, 0.5]},
        {"law": [str(2**96), float("nan"), 0.5, 0, 0, 0.5]},
    ],
    ids=str,
)
def test_contents_that_make_no_sense_are_refused(change):
    document = json.loads(sample_manifests()[0])
    document["contents"] |= change
    with pytest.raises(CorruptionError, match="malformed"):
        parse_manifest(json.dumps(document))


@pytest.mark.parametrize(
    "change",
    [
        lambda contents: contents["segments"].pop(),
        lambda contents: contents["segments"].clear(),
        lambda contents: contents["segments"].__setitem__(1, contents["segments"][0]),
        lambda contents: contents["segments"][0].__setitem__(1, 7),
        lambda contents: contents["segments"][0][3].pop(),
        lambda contents: contents.update(sealed=contents["sealed"][:56]),
        lambda contents: contents.update(figures=[[3, 4]]),
        lambda contents: contents.update(figures=[[2**27 + 1, 1]]),
        lambda contents: contents["policy"].update(precision=None),
        lambda contents: contents["policy"].update(later_field=1),
    ],
)
def test_segments_that_make_no_sense_are_refused(change):
    document = json.loads(sample_manifests()[-2])
    change(document["contents"])
    with pytest.raises(CorruptionError, match="malformed"):
        parse_manifest(json.dumps(document))


def test_format_1_is_written_as_the_first_release_wrote_it(tmp_path):
    folder = shutil.copytree(STORE / "node-0", tmp_path / "node")
    texts = [row["manifest"] for row in reader.query(folder, "SELECT manifest FROM versions")]
    assert len(texts) > len(MATRICES)
    in_order = partial(json.loads, object_pairs_hook=list)  # It wrote some whole floats without a point.
    assert [in_order(encode_manifest(parse_manifest(text))) for text in texts] == list(map(in_order, texts))


def test_the_limit_counts_bytes_and_nesting_is_bounded():
    with pytest.raises(CorruptionError, match="exceeds"):
        parse_manifest(sample_manifests()[0][:-1] + f',"more":"{"€" * 400_000}"}}')
    with pytest.raises(CorruptionError, match="malformed"):
        parse_manifest("[" * 500_000)


def test_a_newer_manifest_is_refused_by_name():
    with pytest.raises(CorruptionError, match=r"format 3.*upgrade"):
        parse_manifest('{"format":3}')
    with pytest.raises(CorruptionError, match=r"scheme 'later'.*upgrade"):
        parse_manifest('{"format":2,"nodes":[],"contents":{"policy":{"scheme":"later"}}}')


def test_only_long_doubles_are_tied_to_the_processor_that_wrote_them():
    def from_elsewhere(dtype):
        document = json.loads(sharing(np.eye(3, dtype=dtype), Policy()).text)
        document["contents"]["long_double"] = 105
        return parse_manifest(json.dumps(document))

    assert from_elsewhere("float64").matrix.shape == (3, 3)
    if np.dtype("longdouble").itemsize > 8:
        on_a_node = from_elsewhere("longdouble")
        with pytest.raises(InvalidInputError, match="105 fraction bits"):
            _ = on_a_node.matrix


@pytest.mark.parametrize(
    "change",
    [
        lambda contents: contents["segments"][0].__setitem__(0, False),
        lambda contents: contents["segments"][0].__setitem__(0, 0.0),
        lambda contents: contents["figures"][0].__setitem__(0, "1"),
        lambda contents: contents.update(dtype="float32"),
    ],
)
def test_a_segment_that_was_parsed_before_vouches_for_nothing_else(change):
    text = sharing(np.eye(9), Policy()).text
    document = json.loads(text)
    change(document["contents"])
    parse_manifest(text)
    with pytest.raises(CorruptionError, match="malformed"):
        parse_manifest(json.dumps(document))


def test_a_revision_is_parsed_only_where_it_differs():
    first = sharing(np.eye(9), Policy(sparsity=(0.5, 0.5)))
    ((segment, secret),) = keyed_segments(first)
    runs = tuple(run._replace(first_block=run.first_block + 100) for run in segment.runs)
    added = Keyed(replace(segment, first_block=100, runs=runs), secret)
    second = revised(first, next_revision(first.manifest.version), [Keyed(segment, secret), added])
    before, after = (parse_manifest(each.text).matrix.segments for each in (first, second))
    assert after == (segment, added.segment)
    assert after[0] is before[0]
    assert open_headers(map(second.header, range(2))).secrets == second.secrets
