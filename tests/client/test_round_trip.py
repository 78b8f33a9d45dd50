import copy
import warnings

import ml_dtypes
import numpy as np
import pytest
from scipy import sparse

from harness import is_same, random_matrix
from sparseshare.client import (
    AlreadyExistsError,
    Client,
    InvalidInputError,
    Labels,
    NotFoundError,
    Policy,
    PrivacyWarning,
    UnavailableError,
)

pytestmark = pytest.mark.filterwarnings("ignore::sparseshare.client.PrivacyWarning")

POLICIES = [
    Policy(),
    Policy(decoys=0, stragglers=0),
    Policy(pad="optimal", decoys=0.5),
    Policy(max_leakage=0.02, shuffle=True),
    Policy(scheme="ramp"),
    Policy(scheme="packed", colluders=2),
]
each_policy = pytest.mark.parametrize("policy", POLICIES, ids=range(len(POLICIES)))


def in_turn(cases):
    """Each case under every second policy, starting from the first and the second in turn."""
    return [(case, policy) for i, case in enumerate(cases) for policy in POLICIES[i % 2 :: 2]]


@pytest.mark.parametrize(
    ("dtype", "policy"), in_turn(["u1", "i2", "i4", "u8", "f2", "f4", "f8", "c8", "c16", ml_dtypes.bfloat16])
)
def test_every_bit_pattern_comes_back(client, name, policy, dtype):
    rng, size = np.random.default_rng(0), np.dtype(dtype).itemsize
    array = (rng.integers(0, 256, (30, 40, size), np.uint8) * (rng.random((30, 40, 1)) < 0.1)).view(dtype)[
        ..., 0
    ]
    client.put(name, array, policy)
    assert is_same(client.get(name, dense=True), array)


@pytest.mark.parametrize("dtype", [bool, np.longdouble, np.clongdouble, ">f8", ">i4"])
def test_unusual_dtypes_come_back(client, name, dtype):
    array = (np.eye(9, 7) * 10 / np.longdouble(3)).astype(dtype)
    assert client.put(name, array).nonzeros == 7
    got = client.get(name)
    assert got.dtype == np.dtype(dtype).newbyteorder("=")
    assert np.array_equal(got.toarray(), array)


def test_negative_zero_and_nan_payloads_are_entries(client, name):
    bits = np.array([0x80000000, 0x7FA00001, 0xFFC12345, 0x7F800000, 1], np.uint32)
    matrix = sparse.csr_array((bits.view(np.float32), [0, 3, 1, 2, 9], [0, 2, 2, 5]), shape=(3, 10))
    for form in (matrix, matrix.tocoo(), matrix.tocsc()):
        client.put(name, form, overwrite=True)
        assert is_same(client.get(name), matrix)


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "lil", "dok", "dia"])
def test_every_scipy_format_is_taken(client, name, layout, kind):
    matrix = random_matrix((12, 20))
    client.put(name, getattr(sparse, f"{layout}_{kind}")(matrix))
    got = client.get(name)
    assert type(got) is sparse.csr_array
    assert is_same(got, matrix)


@pytest.mark.parametrize("rows", [2, 1000])
@pytest.mark.parametrize("layout", ["csr", "coo"])
def test_a_messy_matrix_is_canonicalised_and_left_alone(client, name, layout, rows):
    data, indices = np.array([1, 2, 0, 5, 7, -7], np.int16), np.array([3, 1, 0, 3, 2, 2], np.int64)
    messy = sparse.csr_array((data, indices, [0, 4, *[6] * (rows - 1)]), shape=(rows, 4)).asformat(layout)
    before = copy.deepcopy(vars(messy))
    assert client.put(name, messy).nonzeros == 2
    np.testing.assert_equal(vars(messy), before)
    assert is_same(client.get(name), sparse.csr_array(messy.toarray()))


@pytest.mark.parametrize(
    ("shape", "policy"),
    in_turn([(0, 0), (0, 5), (5, 0), (1, 1), (2, 9), (7,), (0,), (3, 4, 5), (2, 0, 3), ()]),
)
@pytest.mark.parametrize("fill", [0, 3])
def test_any_shape_comes_back(client, name, policy, shape, fill):
    array = np.full(shape, fill, np.float32)
    assert client.put(name, array, policy).shape == shape
    got = client.get(name)
    assert is_same(got.toarray() if shape else got, array)


def test_strided_and_fortran_arrays_come_back(client, name):
    array = random_matrix((40, 30)).toarray()
    for view in (array.T, array[::-2, ::3], np.broadcast_to(array[0], (5, 30))):
        client.put(name, view, overwrite=True)
        assert is_same(client.get(name, dense=True), view)


@pytest.mark.parametrize("policy", [Policy(), Policy(shuffle=True), Policy(scheme="packed")], ids=range(3))
@pytest.mark.long
def test_a_million_entries_among_four_billion_columns(client, name, policy):
    rng = np.random.default_rng(0)
    places = rng.integers(10**6, size=10**6), rng.integers(2**32, size=10**6)
    matrix = sparse.csr_array((rng.normal(size=10**6).astype(np.float32), places), shape=(10**6, 2**32))
    assert client.put(name, matrix, policy).stored_bytes < 140e6
    assert is_same(client.get(name), matrix)
    client.delete(name)


@pytest.mark.long
def test_too_many_rows_for_csr_come_back_as_coo(client, name):
    client.put(name, sparse.coo_array(([1.5, 2.5], ([3, 2**40 - 1], [0, 6])), shape=(2**40, 7)))
    got = client.get(name)
    assert (got.shape, got.row.tolist(), got.data.tolist()) == ((2**40, 7), [3, 2**40 - 1], [1.5, 2.5])


@pytest.mark.parametrize(
    "policy", [Policy(decoys=1), Policy(scheme="ramp"), Policy(scheme="packed")], ids=range(3)
)
def test_one_row_may_outgrow_many_messages(client, name, policy):
    array = np.zeros((3, 3_000_000), np.uint8)
    array[1, ::2] = 9
    client.put(name, array, policy)
    assert is_same(client.get(name, dense=True), array)
    assert client.get(name, rows=slice(2, 3)).nnz == 0


@each_policy
def test_rows_are_sliced_as_python_does(client, name, policy):
    matrix = random_matrix((50, 30))
    client.put(name, matrix, policy)
    for rows in (slice(0, 1), slice(13, 38), slice(-5, None), slice(20, 20), slice(40, 99), slice(9, 2)):
        assert is_same(client.get(name, rows=rows), matrix[rows])
    for rows in (slice(0, 9, 0), 3.0, slice("a", "b")):
        with pytest.raises(InvalidInputError, match="slice"):
            client.get(name, rows=rows)


def test_half_floats_come_back_dense_or_widened(client, name):
    weights = random_matrix().toarray().astype(np.float16)
    client.put(name, weights)
    assert is_same(client.get(name), weights)
    assert is_same(client.get(name, dtype="float32"), sparse.csr_array(weights.astype(np.float32)))
    with pytest.raises(InvalidInputError, match="cannot hold"):
        client.get(name, dtype="int64")


def test_labels_of_any_length_come_back(client, name):
    labels = Labels(
        [f"{row}é" * 600_000 for row in range(3)], [2**64 - 1, 0.1], {"target": np.array([1, -1, 1])}
    )
    client.put(name, np.ones((3, 2)), labels=labels)
    assert client.labels(name) == labels
    client.put(name, np.ones((3, 2)), overwrite=True)
    assert client.labels(name) == Labels()
    with pytest.raises(InvalidInputError, match="3 items for 4 rows"):
        client.put(name, np.ones((4, 2)), labels=labels, overwrite=True)


def test_names_are_listed_described_and_deleted(cluster, client, name):
    names = [
        name + tail
        for tail in ("/../../up", "a b", "A B", "é", "e\u0301", "'; DROP TABLE versions; --", "\n\x1b[2J")
    ]
    for number, each in enumerate(names, 1):
        stored = client.put(each, np.full((2, 2), number))
        assert client.info(each) == stored
        assert stored.stored_bytes == sum(
            path.stat().st_size for n in range(4) for path in cluster.files(n, each)
        )
    assert [each for each in client.list() if each.startswith(name)] == sorted(names)
    assert [client.get(each)[0, 0] for each in names] == list(range(1, len(names) + 1))
    assert "\x1b" not in str(stored) + cluster.log(0)
    assert all(path.suffix == ".chunks" for path in cluster.files(0))

    client.delete(names[1])
    assert names[1] not in client.list()
    assert cluster.files(0, names[1]) == []
    for call in (client.get, client.info, client.delete, client.labels, client.operator):
        with pytest.raises(NotFoundError, match="a b"):
            call(names[1])
    client.put(names[1], np.ones(3))
    with pytest.raises(AlreadyExistsError):
        client.put(names[1], np.ones(3))


@pytest.mark.parametrize("bad", ["", "x" * 1025, "nul\0", "\ud800", 7])
def test_a_bad_name_is_refused(client, bad):
    with pytest.raises(InvalidInputError, match="name"):
        client.put(bad, np.ones(2))


def out_of_bounds():
    matrix = sparse.csr_array(np.eye(2))
    matrix.indices[1] = 5
    return matrix


@pytest.mark.parametrize(
    ("matrix", "policy", "message"),
    [
        ([[1, 2]], None, "numpy.array"),
        ("file.npz", None, "not str"),
        (np.array(["a"]), None, "dtype"),
        (np.ma.ones(3), None, "mask"),
        (out_of_bounds(), None, "malformed"),
        (sparse.coo_array((2**32, 2**32)), None, r"2\^63"),
        (sparse.csr_array((10**6, 2**32)), Policy(scheme="ramp"), "TiB"),
        (np.ones(2), {"decoys": 1}, "Policy"),
        (np.ones(2), Policy(stragglers=2), "0 to 1 stragglers"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_stored(client, name, matrix, policy, message):
    with pytest.raises(InvalidInputError, match=message):
        client.put(name, matrix, policy)
    assert name not in client.list()


def test_the_report_tells_what_a_node_learns(client, name):
    matrix = random_matrix((200, 100), 0.05, "uint8")
    privacy = client.put(name, matrix).privacy
    assert (privacy.values_in_clear, round(privacy.chance_real, 2)) == (0, 0.25)
    assert all(
        word in str(privacy) for word in ("in the clear: none", "is real: 24.9%", "bits", "independent")
    )
    with pytest.warns(PrivacyWarning, match="16.5% of the non-zeros in the clear"):
        privacy = client.put(name, matrix, Policy(pad="optimal", sparsity=0.9), overwrite=True).privacy
    assert privacy.values_in_clear == pytest.approx(0.16488 * matrix.nnz, rel=1e-4)
    assert privacy.leakage_bits == pytest.approx(0.0196098 * 8 * 200 * 100, rel=1e-5)
    privacy = client.put(name, random_matrix(density=0.4), overwrite=True).privacy
    assert privacy.leakage_bits == 0
    assert "one-time pad" in str(privacy)


def test_a_symmetric_pattern_is_warned_of_unless_shuffled(client, name):
    warnings.simplefilter("error", PrivacyWarning)
    lopsided = random_matrix((300, 300), 0.01)
    with pytest.raises(PrivacyWarning, match="shuffle=True"):
        client.put(name, lopsided + lopsided.T)
    client.put(name, lopsided + lopsided.T, Policy(shuffle=True))
    for harmless in (lopsided, sparse.eye_array(50), np.ones((9, 9))):
        client.put(name, harmless, overwrite=True)


def test_progress_reaches_the_total_only_when_the_matrix_is_readable(client, name):
    seen = []
    client.put(
        name, random_matrix(), progress=lambda done, total: seen.append((done, total, name in client.list()))
    )
    assert seen == sorted(seen)
    assert len(seen) > 2
    assert [step for step in seen if step[0] == 60 or step[2]] == [(60, 60, True)]


@pytest.mark.parametrize("policy", [*POLICIES, Policy(compute=True, pad="optimal", sparsity=(0.7, 0.72))])
def test_a_dealer_encodes_what_the_sdk_reads(cluster, client, dealer, name, policy):
    matrix, labels = random_matrix(), Labels(range(60))
    with Client(cluster.addresses, dealer=dealer, timeout=60) as dealing:
        assert dealing.put(name, matrix, policy, labels=labels) == client.info(name)
    assert is_same(client.get(name), matrix)
    assert client.labels(name) == labels


def test_a_dealer_that_fails_is_named(cluster, dealer, name):
    with Client(cluster.addresses, dealer=cluster.addresses[0]) as dealing:
        with pytest.raises(UnavailableError, match=f"the dealer {cluster.addresses[0]}"):
            dealing.put(name, random_matrix())
        assert name not in dealing.list()


@pytest.mark.parametrize(
    "mistake",
    [
        lambda client: client.put("x", np.eye(2), labels=np.array(["a", "b"])),
        lambda client: client.put("x", np.eye(2), labels={}),
        lambda client: client.put("x", np.eye(2), labels=Labels(["a"], row_data={"names": [1, 2]})),
        lambda client: client.put("x", np.eye(2), progress=True),
        lambda client: Labels(row_names=5),
        lambda client: Labels(row_names=[np.ones(2)]),
        lambda client: Labels(row_data={7: [1]}),
        lambda client: Client(["localhost:1", "localhost:2"], tls=True),
        lambda client: Policy(decoys=10**400),
    ],
)
def test_a_mistaken_argument_gets_our_own_error(client, mistake):
    with pytest.raises(InvalidInputError):
        mistake(client)
