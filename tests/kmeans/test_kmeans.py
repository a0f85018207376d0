import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from jeffreys import divergence, frequency_centroid, kmeans, smooth
from support import (
    MODES,
    all_pairs,
    assert_loss_falls,
    close,
    counts,
    forms,
    matrices,
    patches,
    same,
    same_fit,
)

STARTS = ["k-means++", "random", "random-partition"]


@pytest.mark.parametrize("init", STARTS)
@pytest.mark.parametrize("mode", MODES)
def test_the_result_is_consistent(fallback_too, mode, init, rng):
    X, weights = counts(900, 24), rng.integers(0, 3, 900)
    assert_loss_falls(X, 9, weights, centroid=mode, init=init, random_state=1)
    got = kmeans(X, 9, weights, centroid=mode, init=init, random_state=1)
    direct = all_pairs(
        smooth(X, smoothing=got.smoothing, normalize=mode != "positive"), got.centers
    )
    same(got.labels, direct.argmin(axis=1))
    same(got.labels, got.predict(X))
    close(got.inertia, weights @ direct.min(axis=1), 1e-12)
    assert got.converged
    assert len(set(got.labels)) == 9


@pytest.mark.parametrize("mode", MODES)
def test_against_the_fallback(compiled, mode, on_fallback):
    X = patches(500, 13)
    got = kmeans(X, 5, centroid=mode, init=X[:5], max_iter=6)
    with on_fallback():
        expected = kmeans(X, 5, centroid=mode, init=X[:5], max_iter=6)
    same(got.labels, expected.labels)
    close(got.centers, expected.centers, 1e-11)


@pytest.mark.filterwarnings("ignore:X has only")
@forms
@given(X=matrices(decades=40, rows=25, bins=6), k=st.integers(1, 5), mode=st.sampled_from(MODES))
def test_invariants(form, X, k, mode):
    assert_loss_falls(form(X), min(k, len(X)), centroid=mode, random_state=0)
    got = kmeans(form(X), min(k, len(X)), centroid=mode, random_state=0)
    assert (got.centers > 0).all()
    same(got.labels, got.predict(form(X)))
    own = divergence(smooth(X, normalize=mode != "positive"), got.centers[got.labels])
    assert got.inertia == pytest.approx(own.sum(), 1e-9, 1e-25)


def test_weights_equal_repeated_rows(fallback_too, rng):
    X, weights = patches(300, 8), rng.integers(0, 4, 300)
    expected = kmeans(np.repeat(X, weights, axis=0), 4, init=X[:4])
    for scale in 1, 1e-200, 1e200:
        got = kmeans(X, 4, weights * scale, init=X[:4])
        close(got.centers, expected.centers, 1e-11)
        close(got.inertia, expected.inertia * scale, 1e-11)


@pytest.mark.parametrize("init", STARTS)
def test_rows_without_weight_are_absent(fallback_too, init):
    X, weights = np.array([[1, 9], [9, 1], [500, 500], [0, 0]]), [3, 1, 0, 0]
    got = kmeans(X, 2, weights, centroid="positive", init=init, random_state=0)
    close(got.centers[got.labels[:2]], X[:2])
    assert got.smoothing == 0
    got = kmeans(X, 1, weights, centroid="positive", init=init)
    close(got.centers, [[2.320852532684962, 6.063725138339527]])
    with pytest.raises(ValueError, match="weights must not all be zero"):
        kmeans(X, 1, [0, 0, 0, 0])


@forms
@pytest.mark.parametrize("init", STARTS)
def test_too_few_distinct_rows(fallback_too, form, init):
    X = form([[1, 2]] * 3 + [[2, 1]] * 3)
    labels = kmeans(X, 2, init=init, random_state=0).labels
    same(labels == labels[0], [True] * 3 + [False] * 3)
    got = kmeans(X, 3, init=init, random_state=0)
    assert np.isfinite(got.centers).all()
    assert 0 <= got.inertia < 1e-25
    assert got.n_iter <= 3


@forms
def test_empty_clusters_are_repaired(fallback_too, form):
    X = patches(200, 8)
    assert len(set(kmeans(form(X), 6, init=np.tile(X[0], (6, 1)), max_iter=1).labels)) == 6


def test_labels_belong_to_the_centers_after_one_iteration():
    X = np.array([[1], [2], [3], [4], [20]])
    got = kmeans(X, 2, centroid="positive", init=[[1], [2]], max_iter=1)
    same(got.labels, [0, 0, 1, 1, 1])
    same(got.labels, got.predict(X))
    close(got.inertia, divergence(X.ravel(), got.centers[got.labels].ravel()))


def test_a_tiny_float32_loss():
    got = kmeans(np.float32([[1], [1 + 2**-12]]), 1, centroid="positive")
    assert got.centers.dtype == np.float32
    close(got.inertia, 2.98e-8, 1e-3)


@forms
def test_empty_bins(fallback_too, form):
    with pytest.raises(ValueError, match=r"row 0, bin 1.*smoothing.*pseudocount"):
        kmeans(form(3 * np.eye(3)), 2, smoothing=0)
    X = patches(60, 5)
    got = kmeans(
        form(np.insert(X, 2, 0, axis=1)), 3, smoothing=0, init=np.insert(X[:3], 2, 0, axis=1)
    )
    close(got.centers, np.insert(kmeans(X, 3, init=X[:3]).centers, 2, 0, axis=1), 1e-11)
    with pytest.raises(ValueError, match="infinitely far"):
        got.predict(form(np.ones((1, 6))))


def test_seeds_and_restarts():
    X = patches(400, 16)
    same(kmeans(X, 8, random_state=5).centers, kmeans(X, 8, random_state=5).centers)
    once, best = (
        np.mean([kmeans(X, 8, init="random", n_init=n, random_state=i).inertia for i in range(5)])
        for n in (1, 12)
    )
    assert best < once
    for state in np.random.RandomState(0), np.random.default_rng(0):
        assert (
            kmeans(X, 40, random_state=state).inertia != kmeans(X, 40, random_state=state).inertia
        )


@forms
def test_seeding_finds_small_far_clusters(form, rng):
    sizes = [2000, 3, 3, 3, 3]
    X = np.repeat(np.eye(5) + 0.01, sizes, axis=0) * rng.uniform(0.99, 1.01, (2012, 5))
    labels = kmeans(form(X), 5, random_state=0, max_iter=1).labels
    assert sorted(np.bincount(labels)) == sorted(sizes)


def test_tolerance():
    X = patches(3000, 16)
    loose, tight = (kmeans(X, 8, init=X[:8], tol=tol) for tol in (1e-2, 0))
    falls = -np.diff(loose.history) / loose.history[:-1]
    assert falls[-1] < 1e-2 <= falls[:-1].min()
    assert loose.n_iter < tight.n_iter
    close(tight.centers, frequency_centroid(X, labels=tight.labels), 1e-11)


def test_progress(capsys):
    kmeans(patches(50, 4), 2, random_state=0)
    assert capsys.readouterr() == ("", "")
    kmeans(patches(50, 4), 2, random_state=0, n_init=2, verbose=True)
    out, err = capsys.readouterr()
    assert not out
    assert "run 2 of 2: loss" in err


@pytest.mark.parametrize(
    ("form", "n", "options"),
    [
        (np.asarray, 500, {}),
        (np.asarray, 500, {"n_init": 3, "metric": "kl"}),
        (np.asarray, 7000, {}),
        (np.asarray, 7000, {"algorithm": "fast"}),
        (sparse.csr_array, 500, {"metric": "jensen-shannon"}),
    ],
)
def test_showing_progress_changes_no_bit(form, n, options):
    X = form(counts(n, 16))
    quiet, verbose = (kmeans(X, 20, random_state=0, verbose=v, **options) for v in (False, True))
    same_fit(verbose, quiet)


@pytest.mark.parametrize(
    "option",
    [
        *({"n_clusters": value} for value in (0, 11, 2.5, True)),
        *({"init": value} for value in ("best", np.ones((3, 3)), np.eye(2, 3), [[np.nan] * 3] * 2)),
        *({"smoothing": value} for value in (1, -0.1, np.nan, "some", None)),
        *({"n_init": value} for value in (0, "many")),
        *(
            {"centroid": "mean"},
            {"metric": "euclidean"},
            {"algorithm": "elkan"},
            {"max_iter": 0},
            {"tol": -1},
        ),
        *({"pseudocount": np.inf}, {"random_state": "seed"}, {"n_threads": 0}),
        *({"weights": value} for value in ([1, 2], [-1] * 10, [np.nan] * 10, ["a"] * 10)),
    ],
)
def test_bad_options_are_named(option):
    with pytest.raises((ValueError, TypeError), match=next(iter(option))):
        kmeans(patches(10, 3), **({"n_clusters": 2} | option))


@pytest.mark.parametrize("mode", MODES)
def test_float32_rows_in_every_mode(fallback_too, mode):
    X = patches(300, 8)
    got, expected = (kmeans(X.astype(t), 3, centroid=mode, init=X[:3], max_iter=3) for t in "fd")
    assert got.centers.dtype == np.float32
    close(got.centers, expected.centers, 1e-5)
