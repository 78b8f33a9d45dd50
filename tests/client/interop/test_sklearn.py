"""The estimators on an operator, against scikit-learn's own on the plain matrix."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn import decomposition, linear_model
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.pipeline import make_pipeline

from harness import random_matrix
from sparseshare.client import Client, InvalidInputError, Policy, SparseShareWarning, read_matrix
from sparseshare.client.sklearn import PCA, LogisticRegression, Ridge, TruncatedSVD

PARENTS = {
    PCA: decomposition.PCA,
    TruncatedSVD: decomposition.TruncatedSVD,
    Ridge: linear_model.Ridge,
    LogisticRegression: linear_model.LogisticRegression,
}
MATRIX = sparse.csr_array(abs(random_matrix((150, 40), 0.2)) * np.linspace(0.3, 3, 40))
SIGNAL = MATRIX @ np.random.default_rng(0).normal(size=(40, 3))
WEIGHTS = np.linspace(0, 2, 150)
CLASSES = np.array(["cat", "dog", "emu"])[SIGNAL.argmax(axis=1)]


@pytest.fixture(scope="module")
def stored(cluster):
    with Client(cluster.addresses, timeout=100) as client:
        client.put("estimators", MATRIX, Policy(scheme="spread"))
        yield client


@pytest.fixture(params=[150, 25], ids=["tall", "wide"])
def rows(request):
    return slice(request.param)


def both(kind, options, X, plain, *targets):
    ours = pickle.loads(pickle.dumps(kind(**options).fit(X, *targets)))
    return ours, PARENTS[kind](**options).fit(plain, *targets)


def assert_same_attributes(ours, theirs, tolerance):
    names = {name for name in vars(theirs) if name.endswith("_") and not name.startswith("_")}
    assert names <= vars(ours).keys()
    for name in names - {"solver_", "n_iter_", "classes_"}:
        assert np.shape(getattr(ours, name)) == np.shape(getattr(theirs, name)), name
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), abs=tolerance), name


@pytest.mark.parametrize(
    "options",
    [{}, {"whiten": True}, {"svd_solver": "arpack"}, {"svd_solver": "randomized", "random_state": 3}],
    ids=str,
)
def test_pca(stored, rows, options):
    X, plain = stored.operator("estimators", rows=rows), MATRIX[rows].toarray()
    ours, theirs = both(PCA, options | {"n_components": 3}, X, plain)
    assert_same_attributes(ours, theirs, 1e-6)
    assert ours.transform(X) == pytest.approx(theirs.transform(plain), abs=1e-5)
    assert ours.transform(plain) == pytest.approx(ours.transform(X))
    if not ours.whiten:
        assert ours.score(X) == pytest.approx(theirs.score(plain))


@pytest.mark.parametrize("options", [{"random_state": 1, "n_iter": 1}, {"algorithm": "arpack"}], ids=str)
def test_truncated_svd(stored, rows, options):
    X = stored.operator("estimators", rows=rows)
    ours, theirs = both(TruncatedSVD, options | {"n_components": 4}, X, MATRIX[rows])
    assert_same_attributes(ours, theirs, 1e-7)
    assert ours.transform(X) == pytest.approx(theirs.transform(MATRIX[rows]), abs=1e-7)


@pytest.mark.parametrize(
    ("options", "columns", "weights"),
    [
        ({}, 0, None),
        ({"alpha": np.array([1, 5, 50])}, slice(3), WEIGHTS),
        ({"fit_intercept": False}, [1], None),
        ({"solver": "lsqr"}, 2, WEIGHTS),
    ],
)
def test_ridge(stored, rows, options, columns, weights):
    X, y = stored.operator("estimators", rows=rows), SIGNAL[rows, columns] + 5
    weights = None if weights is None else weights[rows]
    ours, theirs = both(
        Ridge, options | {"tol": 1e-9, "max_iter": 200}, X, MATRIX[rows].toarray(), y, weights
    )
    assert_same_attributes(ours, theirs, 1e-5)
    assert ours.score(X, y) == pytest.approx(theirs.score(MATRIX[rows], y))


@pytest.mark.parametrize(
    ("options", "y", "weights"),
    [
        ({"C": 0.3}, CLASSES == "cat", None),
        ({"class_weight": "balanced"}, CLASSES, WEIGHTS),
        ({"fit_intercept": False, "class_weight": {"dog": 3}}, CLASSES, None),
    ],
)
def test_logistic_regression(stored, options, y, weights):
    X = stored.operator("estimators")
    ours, theirs = both(LogisticRegression, options, X, MATRIX, y, weights)
    assert_same_attributes(ours, theirs, 1e-5)
    assert ours.predict_proba(X) == pytest.approx(theirs.predict_proba(MATRIX), abs=1e-5)
    assert np.array_equal(ours.predict(X), theirs.predict(MATRIX))
    assert ours.score(X, y) == theirs.score(MATRIX, y)
    assert ours.set_params(warm_start=True).fit(X, y, weights).n_iter_ <= 1


@pytest.mark.skipif(not hasattr(LogisticRegression(), "alpha"), reason="this scikit-learn has only C")
def test_alpha_sets_the_penalty_and_is_refused_beside_c(stored):
    X = stored.operator("estimators")
    assert_same_attributes(*both(LogisticRegression, {"alpha": 7}, X, MATRIX, CLASSES), 1e-5)
    with pytest.raises(InvalidInputError, match="alpha and C"):
        LogisticRegression(alpha=7, C=2).fit(X, CLASSES)


def test_a_fit_that_stops_early_warns(stored):
    for estimator, y in ((LogisticRegression(max_iter=1), CLASSES), (Ridge(max_iter=1), SIGNAL)):
        with pytest.warns(ConvergenceWarning, match="max_iter"):
            estimator.fit(stored.operator("estimators"), y)


def test_the_matrix_is_not_fetched_and_vectors_travel_together(cluster, stored, tap):
    taps, client = tap(cluster.addresses)
    X = client.operator("estimators")
    for each in taps:
        each.requests.clear()
    pipeline = make_pipeline(PCA(5), LogisticRegression()).fit(X, CLASSES)
    assert pipeline.score(X, CLASSES) > 0.4
    assert not any(each.sent("Retrieve") for each in taps)
    busiest = max((each.sent("Multiply") for each in taps), key=len)
    counts = [request.begin.vectors for request in busiest if request.HasField("begin")]
    assert (len(counts) < 20, max(counts)) == (True, 11)


@pytest.mark.parametrize("kind", PARENTS)
def test_on_arrays_each_is_its_parent(kind):
    options = {"random_state": 0}
    ours, theirs = both(kind, options, MATRIX.toarray(), MATRIX.toarray(), SIGNAL.argmax(axis=1))
    assert_same_attributes(ours, theirs, 0)
    assert isinstance(ours, PARENTS[kind])
    assert clone(ours).get_params() == theirs.get_params()


@pytest.mark.parametrize(
    ("estimator", "option"),
    [
        (PCA(), "n_components=None"),
        (PCA(0.9), "n_components=0.9"),
        (PCA(41), "from 1 to 40"),
        (PCA(2, svd_solver="full"), "svd_solver='full'"),
        (TruncatedSVD(40, algorithm="arpack"), "from 1 to 39"),
        (Ridge(solver="cholesky"), "solver='cholesky'"),
        (Ridge(positive=True), "positive=True"),
        (LogisticRegression(solver="saga"), "solver='saga'"),
        (LogisticRegression(l1_ratio=1), "l1_ratio=1 .* use 0, or fit"),
        (LogisticRegression(dual=True), "dual=True"),
    ],
)
def test_an_option_that_cannot_be_honoured_is_refused_by_name(stored, estimator, option):
    with pytest.raises(InvalidInputError, match=option):
        estimator.fit(stored.operator("estimators"), SIGNAL.argmax(axis=1))


def test_what_does_not_fit_is_refused(stored):
    X = stored.operator("estimators")
    with pytest.raises(NotFittedError):
        Ridge().predict(X)
    with pytest.raises(InvalidInputError, match="y has 3 items"):
        Ridge().fit(X, [1, 2, 3])
    with pytest.raises(InvalidInputError, match="has 150 features"):
        Ridge().fit(MATRIX, SIGNAL).predict(X.T)


@pytest.mark.parametrize("use", [np.asarray, KMeans(2).fit, lambda X: linear_model.Ridge().fit(X, WEIGHTS)])
def test_any_other_use_as_an_array_names_these_and_get(stored, use):
    with pytest.raises(InvalidInputError, match=r"sparseshare.client.sklearn.*client.get"):
        use(stored.operator("estimators"))


@pytest.mark.filterwarnings(
    "ignore::sparseshare.client.ReadingWarning", "ignore::sklearn.exceptions.ConvergenceWarning"
)
@pytest.mark.parametrize(
    "file",
    [
        "10x_v3",
        *(pytest.param(file, marks=pytest.mark.long) for file in ("agaricus.train.svm", "nyt_bow.npz")),
    ],
)
@pytest.mark.long
def test_real_data(samples, client, name, file):
    matrix = read_matrix(samples / "real" / file)
    client.put(name, matrix, Policy(scheme="spread"))
    X, plain = client.operator(name), sparse.csr_array(matrix, dtype=float)
    signal = np.log1p(plain) @ np.random.default_rng(0).normal(size=(plain.shape[1], 3))
    binary = np.array(matrix.labels.row_data.get("target", signal[:, 0] > 0))
    gaps = {}
    for kind in (PCA, TruncatedSVD):
        ours, theirs = both(kind, {"n_components": 5, "random_state": 0}, X, plain)
        gaps[kind.__name__] = abs(ours.explained_variance_ / theirs.explained_variance_ - 1).max()
        assert ours.explained_variance_ratio_ == pytest.approx(theirs.explained_variance_ratio_, rel=1e-4)
    for kind, y in (
        (Ridge, signal[:, 0]),
        (LogisticRegression, binary),
        (LogisticRegression, signal.argmax(axis=1)),
    ):
        ours, theirs = both(kind, {}, X, plain, y)
        gaps[kind.__name__, len(np.unique(y))] = abs(ours.score(X, y) - theirs.score(plain, y))
    print(file, gaps)
    assert max(gaps.values()) < 1e-4


def test_a_column_of_timestamps_does_not_spoil_the_total_variance(client, name):
    plain = np.c_[1.7e9 + np.linspace(0, 3, 150), MATRIX.toarray()]
    client.put(name, plain, Policy(scheme="spread"))
    ours, theirs = PCA(3).fit(client.operator(name)), decomposition.PCA(3, svd_solver="full").fit(plain)
    assert ours.explained_variance_ratio_ == pytest.approx(theirs.explained_variance_ratio_, abs=1e-4)
    with pytest.warns(SparseShareWarning, match="lose digits"):
        TruncatedSVD(2).fit(client.operator(name, rows=slice(100)))
