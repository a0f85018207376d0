import pickle

import numpy as np
import pytest
from scipy import sparse

import jeffreys
from support import MODES, close, documents, peak_and_result, same

DENSE = documents(150, 90)[0]
DENSE[7] = 0
RECIPES = [{"smoothing": 0.1}, {"pseudocount": 0.01}, {"smoothing": 0.5, "pseudocount": 1}]


@pytest.mark.parametrize("recipe", RECIPES)
def test_results_equal_the_dense_ones(backend, recipe, rng):
    X, weights, labels = sparse.csr_array(DENSE), rng.random(150), np.arange(150) % 4
    calls = [
        lambda X: jeffreys.frequency_centroid(X, weights, labels=labels, **recipe),
        lambda X: jeffreys.frequency_centroid(X, full_output=True, **recipe).loss,
        lambda X: jeffreys.positive_centroid(X[8:], **recipe),
        lambda X: jeffreys.pairwise_divergences(X, **recipe),
        lambda X: jeffreys.pairwise_divergences(X, DENSE[:9], normalize=True, **recipe),
        lambda X: jeffreys.nearest(DENSE[8:17], X, 5, normalize=True, **recipe)[0],
    ]
    for call in calls:
        close(call(X), call(DENSE), 1e-10)


@pytest.mark.parametrize("recipe", [{}, *RECIPES])
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.filterwarnings("ignore::jeffreys.SmoothingWarning")
def test_kmeans_equals_the_dense_one(fallback_too, mode, recipe):
    rows = DENSE[8:] if mode == "positive" else DENSE
    options = {"centroid": mode, "random_state": 0, **recipe}
    got, expected = (jeffreys.kmeans(X, 4, **options) for X in (sparse.csr_array(rows), rows))
    same(got.labels, expected.labels)
    close(got.centers, expected.centers, 1e-10)
    close(got.inertia, expected.inertia, 1e-10)


@pytest.mark.filterwarnings("ignore:Constructing a DIA")
@pytest.mark.parametrize("kind", ["matrix", "array"])
@pytest.mark.parametrize("format", ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"])
def test_formats(format, kind):
    X = getattr(sparse, f"{format}_{kind}")(DENSE)
    close(jeffreys.smooth(X, smoothing=0.1), jeffreys.smooth(DENSE, smoothing=0.1))


@pytest.mark.parametrize("indices", [np.int32, np.int64])
@pytest.mark.parametrize("indptr", [np.int32, np.int64])
def test_duplicates_stored_zeros_and_unsorted_indices(fallback_too, indices, indptr):
    X = sparse.csr_array(([1.0, 1, 0, 2], [1, 0, 2, 0], [0, 4]), shape=(1, 3))
    X.indices, X.indptr = X.indices.astype(indices), X.indptr.astype(indptr)
    before = pickle.dumps(X)
    close(jeffreys.positive_centroid(X), [3, 1, 0])
    assert pickle.dumps(X) == before


def test_duplicates_do_not_overflow():
    X = sparse.coo_array((np.uint8([200, 200]), ([0, 0], [0, 0])), shape=(1, 1))
    close(jeffreys.positive_centroid(X), [400])


@pytest.mark.parametrize("format", ["csr", "csc"])
@pytest.mark.parametrize(
    ("field", "values"),
    [
        *(("indices", values) for values in ([0, 1, 0, 9], [0, -1, 0, 1], [0, 1], [0.0, 1, 0, 1])),
        *(("indptr", values) for values in ([0, 2, 9], [0, 3, 2], [1, 2, 4], [0, 4], [0, -2, 4])),
        ("data", [1.0]),
    ],
)
def test_broken_structure(fallback_too, format, field, values):
    X = sparse.csr_array(np.ones((2, 2))).asformat(format)
    setattr(X, field, np.array(values))
    with pytest.raises(ValueError, match=f"X is a broken {format} matrix"):
        jeffreys.kmeans(X, 1)


def test_a_matrix_far_too_large_to_be_dense(rng):
    n, d = 50_000, 1_000_000
    topic = np.arange(n) % 2
    bins = (rng.integers(50, size=(n, 10)) + topic[:, None] * (d - 50)).ravel()
    X = sparse.csr_array((np.ones(10 * n), bins, np.arange(n + 1) * 10), shape=(n, d))
    got = jeffreys.kmeans(X, 2, random_state=0, n_init=1)
    same(got.labels == got.labels[1], topic)
    centers = jeffreys.frequency_centroid(X, labels=got.labels, smoothing="auto")
    close(got.centers, centers, 1e-10)
    same(jeffreys.nearest(X[:4], X, 2, smoothing=0.1)[1][:, 1] % 2, topic[:4])


@pytest.mark.parametrize("metric", ["js", "chi-squared"])
@pytest.mark.parametrize("d", [12, 600])
def test_a_pseudocount_gives_rows_floors_of_their_own(metric, d, rng):
    # Most rows share one of two totals, and so a floor. The others each have their own.
    totals = np.r_[[5] * 60, [6] * 60, 0, 7:30]
    X = rng.multinomial(rng.permutation(totals), rng.dirichlet(np.ones(d)))
    options = {"metric": metric, "pseudocount": 0.1, "max_iter": 3}
    init = jeffreys.smooth(X[:5] + rng.random((5, d)), smoothing=0.1)
    dense = jeffreys.kmeans(X, 5, init=init, **options)
    fit = jeffreys.kmeans(sparse.csr_array(X), 5, init=init, **options)
    same(fit.labels, dense.labels)
    close(fit.centers, dense.centers, 1e-7)
    book = dense.codebook()
    for got, expected in zip(book.nearest(sparse.csr_array(X), 2), book.nearest(X, 2), strict=True):
        np.testing.assert_allclose(got, expected, 1e-11, 1e-30)  # a row may be a center itself


def test_divergences_make_few_rows_dense_at_a_time(rng):
    X = sparse.random(400, 20_000, 0.001, "coo", random_state=rng)
    q = rng.random(20_000)
    peak, values = peak_and_result(lambda rows: jeffreys.divergence(rows, q, smoothing=0.1), X)
    assert peak < 8 * 400 * 20_000 / 5
    same(values[:9], jeffreys.divergence(X.tocsr()[:9].toarray(), q, smoothing=0.1))
