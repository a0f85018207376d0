"""Smoothing in proportion to a background, in every call that smooths."""

import pickle

import dask.array as da
import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import jeffreys
from support import all_pairs, assert_loss_falls, close, documents, matrices, same

X, TOPICS = documents(90, 31)
X[:, -1] = 0  # a bin that no row uses
SHARES = np.random.default_rng(1).dirichlet(np.full(31, 0.5))
CONTAINERS = {
    "dense": np.asarray,
    "sparse": sparse.csr_array,
    "dask": lambda rows: da.from_array(rows, chunks=(40, -1)),
    "sparse dask": lambda rows: da.from_array(rows, chunks=(40, -1)).map_blocks(sparse.csr_array),
}
containers = pytest.mark.parametrize("hold", CONTAINERS.values(), ids=CONTAINERS)
in_memory = pytest.mark.parametrize("hold", [np.asarray, sparse.csr_array])
pseudocounts = pytest.mark.parametrize("pseudocount", [0, 0.25])
backgrounds = pytest.mark.parametrize("background", ["mean", SHARES], ids=["mean", "array"])


def mean_of(rows, pseudocount=0, weights=None):
    rows = rows + pseudocount
    mean = np.average(rows / rows.sum(axis=1, keepdims=True), axis=0, weights=weights)
    return np.where(mean > 0, mean, 2.0**-53 / len(mean))


def by_hand(rows, background, pseudocount=0, normalize=True, smoothing=0.4):
    shares = mean_of(rows, pseudocount) if isinstance(background, str) else background
    totals = (rows + pseudocount).sum(axis=1, keepdims=True)
    mixed = (1 - smoothing) * (rows + pseudocount) + smoothing * totals * shares
    return mixed / totals if normalize else mixed


@in_memory
@backgrounds
@pseudocounts
@pytest.mark.parametrize("normalize", [True, False])
def test_smooth(backend, hold, background, pseudocount, normalize):
    options = {"background": background, "pseudocount": pseudocount, "normalize": normalize}
    close(jeffreys.smooth(hold(X), smoothing=0.4, **options), by_hand(X, **options))


@in_memory
def test_divergences_against_mpmath(backend, hold):
    with mpmath.workdps(40):
        shares = [mpmath.mpf(share) / mpmath.fsum(SHARES) for share in SHARES]
        rows = [
            [
                mpmath.mpf(int(x)) / int(row.sum()) / 2 + b / 2
                for x, b in zip(row, shares, strict=True)
            ]
            for row in X[:6]
        ]
        exact = [
            [
                float(sum((a - b) * mpmath.log(a / b) for a, b in zip(p, q, strict=True)))
                for q in rows[3:]
            ]
            for p in rows[:3]
        ]
    options = {"normalize": True, "smoothing": 0.5, "background": SHARES}
    close(jeffreys.pairwise_divergences(hold(X[:3]), hold(X[3:6]), **options), exact, 1e-12)


@containers
@backgrounds
@pseudocounts
def test_centroids(fallback_too, hold, background, pseudocount):
    options = {"background": background, "pseudocount": pseudocount}
    for centroid, normalize in (
        (jeffreys.frequency_centroid, True),
        (jeffreys.positive_centroid, False),
    ):
        expected = centroid(by_hand(X, normalize=normalize, **options), labels=TOPICS)
        close(centroid(hold(X), labels=TOPICS, smoothing=0.4, **options), expected, 1e-12)


@containers
@backgrounds
@pseudocounts
@pytest.mark.parametrize("centroid", ["frequency", "positive"])
def test_kmeans(hold, background, pseudocount, centroid):
    options = {"background": background, "pseudocount": pseudocount}
    rows = by_hand(X, normalize=centroid == "frequency", **options)
    start = {"init": rows[:4], "centroid": centroid}
    expected = jeffreys.kmeans(rows, 4, **start)
    got = jeffreys.kmeans(hold(X), 4, smoothing=0.4, **start, **options)
    same(np.asarray(got.labels), expected.labels)
    close(got.centers, expected.centers, 1e-11)
    close(got.history, expected.history, 1e-10)
    same(np.asarray(got.predict(hold(X[:50]))), expected.labels[:50])


def test_a_memory_mapped_fit(tmp_path, small_windows):
    np.save(tmp_path / "rows.npy", X)
    options = {"smoothing": 0.4, "background": "mean", "init": by_hand(X, "mean")[:4]}
    got = jeffreys.kmeans(np.load(tmp_path / "rows.npy", mmap_mode="r"), 4, **options)
    close(got.background, mean_of(X))
    close(got.centers, jeffreys.kmeans(X, 4, **options).centers, 1e-12)


@in_memory
@pytest.mark.parametrize("init", ["k-means++", "random", "random-partition"])
@pytest.mark.parametrize("d", [31, 900])  # the wider rows start on their main axes
def test_seeded_fits(hold, init, d):
    counts = documents(120, d)[0]
    options = {"smoothing": 0.4, "background": "mean", "init": init, "random_state": 0}
    assert_loss_falls(hold(counts), 4, **options)
    result = jeffreys.kmeans(hold(counts), 4, **options)
    distances = all_pairs(by_hand(counts, "mean"), result.centers)
    same(result.labels, distances.argmin(axis=1))
    close(result.inertia, distances.min(axis=1).sum(), 1e-10)


@in_memory
@pytest.mark.slow
def test_threads_change_no_bit(hold):
    counts = hold(documents(30_000, 120)[0])
    options = {"smoothing": 0.5, "background": "mean", "random_state": 0, "n_init": 1}
    one, two = (jeffreys.kmeans(counts, 5, n_threads=n, **options) for n in (1, 2))
    same(one.background, two.background)
    same(one.centers, two.centers)


@in_memory
@pytest.mark.parametrize("hold_y", [np.asarray, sparse.csr_array])
@pseudocounts
@pytest.mark.parametrize("normalize", [True, False])
def test_searches_take_the_mean_of_y(hold, hold_y, pseudocount, normalize):
    queries, Y = X[:20].copy(), X[20:]
    queries[0, -1] = 3
    steps = {"pseudocount": pseudocount, "normalize": normalize}
    mean = mean_of(Y, pseudocount)
    expected = all_pairs(by_hand(queries, mean, **steps), by_hand(Y, mean, **steps))
    steps |= {"smoothing": 0.4, "background": "mean"}
    close(jeffreys.pairwise_divergences(hold(queries), hold_y(Y), **steps), expected, 1e-11)
    index = pickle.loads(pickle.dumps(jeffreys.NeighborIndex(hold_y(Y), **steps)))
    for values, found in (
        jeffreys.nearest(hold(queries), hold_y(Y), 3, **steps),
        index.query(hold(queries), 3),
    ):
        close(values, np.sort(expected, axis=1)[:, :3], 1e-12)
        close(values, np.take_along_axis(expected, found, axis=1), 1e-12)


@in_memory
@pseudocounts
def test_silhouettes_and_predict(fallback_too, hold, pseudocount):
    rows = by_hand(X, SHARES, pseudocount)
    options = {"smoothing": 0.4, "background": SHARES, "pseudocount": pseudocount}
    got = jeffreys.silhouette_samples(hold(X), TOPICS, **options)
    np.testing.assert_allclose(got, jeffreys.silhouette_samples(rows, TOPICS), rtol=0, atol=1e-11)
    same(jeffreys.predict(hold(X), rows[:5], **options), all_pairs(rows, rows[:5]).argmin(axis=1))


@containers
@pytest.mark.filterwarnings("ignore::jeffreys.SmoothingWarning")
def test_the_mean_is_weighted_and_leaves_out_blank_rows(hold, rng):
    weights = rng.integers(0, 3, len(X)) * 1e300
    rows = np.vstack([X, 0 * X[:1]])
    result = jeffreys.kmeans(
        hold(rows), 2, weights=np.append(weights, 1e300), background="mean", random_state=0
    )
    close(result.background, mean_of(X, weights=weights / 1e300))
    close(jeffreys.smooth(rows, smoothing=0.4, background="mean")[-1], mean_of(X))


@in_memory
@pytest.mark.parametrize("name", ["JeffreysKMeans", "MiniBatchJeffreysKMeans"])
def test_new_rows_may_use_a_bin_that_the_fit_never_saw(hold, name):
    model = getattr(jeffreys, name)(4, smoothing=0.4, background="mean", random_state=0)
    model = pickle.loads(pickle.dumps(model.fit(hold(X))))
    close(model.background_, mean_of(X))
    new = X[:9] + np.eye(31, dtype=int)[-1]
    expected = all_pairs(by_hand(new, mean_of(X)), model.cluster_centers_)
    assert np.isfinite(expected).all()
    close(model.transform(hold(new)), expected, 1e-11)
    same(model.predict(hold(new)), expected.argmin(axis=1))


def test_partial_fit_keeps_the_mean_of_its_first_batch():
    model = jeffreys.MiniBatchJeffreysKMeans(3, background="mean", random_state=0)
    # A bin that the first batch lacks gets an average share.
    mean = np.where(X[:50].any(axis=0), mean_of(X[:50]), 1 / X.shape[1])
    close(model.partial_fit(X[:50]).partial_fit(X[50:]).background_, mean / mean.sum())


@in_memory
def test_the_classifier_and_the_transformer(fallback_too, hold):
    options, rows = {"smoothing": 0.4, "background": "mean"}, by_hand(X, "mean")
    classifier = jeffreys.JeffreysNearestCentroid(**options).fit(hold(X), TOPICS)
    centers = jeffreys.frequency_centroid(rows, labels=TOPICS)
    close(classifier.centroids_, centers, 1e-12)
    same(classifier.predict(hold(X[:9])), all_pairs(rows[:9], centers).argmin(axis=1))
    transformer = jeffreys.JeffreysNeighborsTransformer(n_neighbors=2, **options).fit(hold(X))
    new = X[:9] + np.eye(31, dtype=int)[0]
    expected = np.sort(all_pairs(by_hand(new, mean_of(X)), rows), axis=1)[:, :3]
    close(transformer.transform(hold(new)).data, expected.ravel(), 1e-12)


def test_a_model_file_holds_the_background(tmp_path):
    result = jeffreys.kmeans(X, 4, smoothing=0.9, background="mean", random_state=0)
    result.save(tmp_path / "model.npz")
    loaded = jeffreys.load(tmp_path / "model.npz")
    same(loaded.background, result.background)
    same(loaded.predict(X), result.labels)


def test_a_labeled_background_is_matched_by_name():
    frame = pd.DataFrame(X, columns=[f"w{i}" for i in range(31)])
    options = {"smoothing": 0.4, "background": pd.Series(7 * SHARES, frame.columns)[::-1]}
    rows = by_hand(X, SHARES)
    close(jeffreys.smooth(frame, **options), rows)
    centers = pd.DataFrame(rows[:5], columns=frame.columns)
    got = jeffreys.predict(frame[np.roll(frame.columns, 3)], centers, **options)
    same(got, all_pairs(rows, rows[:5]).argmin(axis=1))
    total = jeffreys.CentroidAccumulator(**options).update(frame[:40])
    total = pickle.loads(pickle.dumps(total)).update(frame[40:][np.roll(frame.columns, 3)])
    close(total.centroid(), jeffreys.frequency_centroid(rows), 1e-12)


def test_an_unlabeled_background_stands_in_the_order_of_x():
    frame = pd.DataFrame(X, columns=[f"w{i}" for i in range(31)])
    rows, turned = by_hand(X, SHARES), np.roll(frame.columns, 3)
    centers = pd.DataFrame(rows[:5], columns=frame.columns)[turned]
    got = jeffreys.predict(frame, centers, smoothing=0.4, background=SHARES)
    same(got, all_pairs(rows, rows[:5]).argmin(axis=1))


def test_accumulators_merge_only_on_one_background():
    def summed(rows, background):
        return jeffreys.CentroidAccumulator(smoothing=0.4, background=background).update(rows)

    total = sum([summed(X[:40], SHARES), summed(sparse.csr_array(X[40:]), SHARES)])
    close(total.centroid(), jeffreys.frequency_centroid(by_hand(X, SHARES)), 1e-12)
    for other in None, SHARES[::-1]:
        with pytest.raises(ValueError, match="backgrounds differ"):
            total + summed(X, other)
    with pytest.raises(ValueError, match="depends on all the rows"):
        summed(X, "mean")


def test_each_problem_of_a_batch_has_its_own_mean(fallback_too):
    batch, options = X.reshape(3, 30, 31), {"smoothing": 0.4, "background": "mean"}
    expected = [jeffreys.frequency_centroid(rows, **options) for rows in batch]
    close(jeffreys.frequency_centroid(batch, **options), expected, 1e-12)


@pytest.mark.parametrize(
    ("background", "message"),
    [
        ("median", "None, 'mean' or an array"),
        (np.ones(30), "one value for each bin"),
        (np.ones((2, 31)), "one value for each bin"),
        (0.5, "background"),
        (np.zeros(31), "positive value"),
        (-SHARES, "background.*negative"),
        (SHARES * np.nan, "background.*NaN"),
    ],
)
def test_bad_backgrounds(background, message):
    for call in jeffreys.smooth, jeffreys.frequency_centroid, jeffreys.pairwise_divergences:
        with pytest.raises(ValueError, match=message):
            call(X, smoothing=0.4, background=background)
    with pytest.raises(ValueError, match=message):
        jeffreys.kmeans(X, 2, background=background)


@given(matrices(), st.floats(0.01, 0.99))
def test_the_mean_row_stays_and_an_even_background_is_the_default(rows, smoothing):
    smoothed = jeffreys.smooth(rows, smoothing=smoothing, background="mean")
    close(smoothed.mean(axis=0), mean_of(rows))
    even = jeffreys.smooth(rows, smoothing=smoothing, background=np.ones(rows.shape[1]))
    close(even, jeffreys.smooth(rows, smoothing=smoothing))
