"""Model outputs: logits, half precision, and ensembles."""

import pickle
from functools import cache

import dask.array as da
import ml_dtypes
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse, special

import jeffreys
from containers import CONTAINERS
from support import METRICS, close, each_metric, peak_and_result, same, same_fit

LOGITS = {"input": "logits"}
GROUPS, WEIGHTS = np.arange(60) % 3, np.arange(60) % 4
# These are multiples of 1/8, so that every type holds them exactly.
_rng = np.random.default_rng(0)
Z = (_rng.integers(-20, 20, (3, 11))[GROUPS] + _rng.integers(-9, 9, (60, 11))) / 8
MASKED = np.where(_rng.random(Z.shape) < 0.2, -np.inf, Z)
FAR = np.array([[0.0, -1000, -1], [-1000, 0, -1], [-3, -2, 0]])


def softmax(logits):
    return special.softmax(np.asarray(logits, float), axis=-1)


START = softmax(Z[:3] * 0.9)
SMOOTH = {"smoothing": 0.01}
FIT = {"init": START, "max_iter": 2}


def fit(result):
    return result.centers, result.labels, result.history, result.smoothing


def searches(book, X):
    return book.predict(X), *book.nearest(X, 2), book.transform(X), book.bags(X, GROUPS).toarray()


def accumulated(X, **input):
    sums = jeffreys.CentroidAccumulator(**SMOOTH, **input).update(X).update(X, WEIGHTS)
    leaving = jeffreys.CentroidAccumulator(**SMOOTH, **input).update(X)
    keyed = jeffreys.CentroidAccumulator(**SMOOTH, **input).update(X, keys=GROUPS + 7)
    return sums.centroid(), (sums - leaving).centroid(), keyed.centroid()


# Each call takes the rows, some others of the same kind, and `input` if they are logits.
CALLS = {
    "divergence": lambda X, Y, **i: [
        jeffreys.divergence(X, Y[0], metric=metric, **SMOOTH, **i) for metric in METRICS
    ],
    "other divergences": lambda X, Y, **i: [
        jeffreys.kl_divergence(X, Y, **i),
        jeffreys.js_divergence(X, Y, pseudocount=0.5, **i),
        jeffreys.skew_divergence(X, Y, 0.1, **i),
        jeffreys.chernoff_information(X, Y, **i),
    ],
    "smooth": lambda X, Y, **i: [
        jeffreys.smooth(X, smoothing="auto", background="mean", **i),
        jeffreys.smooth(X, pseudocount=1, normalize=False, **i),
    ],
    "centroid": lambda X, Y, **i: [
        jeffreys.centroid(X, WEIGHTS, metric=metric, labels=GROUPS, smoothing="auto", **i)
        for metric in METRICS
    ],
    "other centroids": lambda X, Y, **i: [
        jeffreys.js_centroid(X, **i),
        jeffreys.skew_centroid(X, 0.2, WEIGHTS, **i),
        jeffreys.positive_centroid(X, "totals", **SMOOTH, **i),
        jeffreys.frequency_centroid(X, memberships=softmax(Z), **SMOOTH, **i),
        jeffreys.frequency_centroid(X, labels=GROUPS, full_output=True, **SMOOTH, **i).loss,
    ],
    "CentroidAccumulator": lambda X, Y, **i: accumulated(X, **i),
    "pairwise_divergences": lambda X, Y, **i: [
        jeffreys.pairwise_divergences(X, condensed=True, **SMOOTH, **i),
        *(jeffreys.pairwise_divergences(Y, X, metric=name, **i) for name in METRICS),
    ],
    "nearest": lambda X, Y, **i: [
        *jeffreys.nearest(X, Y, 2, **i),
        *jeffreys.nearest(Y, X, 5, metric="hellinger", **i),
        *pickle.loads(pickle.dumps(jeffreys.NeighborIndex(X, **i))).query(Y, 3),
    ],
    "Codebook": lambda X, Y, **i: [
        *searches(jeffreys.Codebook(START, **i), X),
        jeffreys.predict(X, START, **i),
        jeffreys.Codebook(START, **i).divergences(X, GROUPS),
    ],
    "kmeans": lambda X, Y, **i: [
        value
        for metric in METRICS
        for value in fit(jeffreys.kmeans(X, 3, WEIGHTS, metric=metric, **FIT, **i))
    ],
    "other fits": lambda X, Y, **i: [
        *fit(jeffreys.kmeans(X, 3, centroid="positive", **FIT, **i)),
        *fit(jeffreys.kmeans_many([Y, X], 3, **FIT, **i)[1]),
    ],
    "seeded fits": lambda X, Y, **i: [
        jeffreys.kmeans(X, 3, random_state=0, **options, **i).inertia
        for options in [{}, {"algorithm": "fast"}, {"init": "annealed"}, {"init": "random"}]
    ],
    "assessments": lambda X, Y, **i: [
        jeffreys.silhouette_samples(X, GROUPS, **i),
        jeffreys.silhouette_score(X, GROUPS, **i),
        (summary := jeffreys.summarize(X, GROUPS, WEIGHTS, **i)).means,
        summary.prevalence,
        summary.median_totals,
        jeffreys.stability(X, 3, n_resamples=1, random_state=0, **FIT, **i).labels,
        jeffreys.choose_k(X, [3], n_resamples=1, **FIT, **i).silhouettes,
    ],
    "estimators": lambda X, Y, **i: [
        (each := jeffreys.JeffreysKMeans(3, **FIT, **i).fit(X)).transform(Y),
        each.score(X),
        (each := jeffreys.MiniBatchJeffreysKMeans(3, batch_size=20, random_state=0, **FIT, **i))
        .fit(X)
        .transform(Y),
        each.partial_fit(X).cluster_centers_,
        jeffreys.JeffreysNearestCentroid(**i).fit(X, GROUPS).predict_proba(Y),
        jeffreys.JeffreysNeighborsTransformer(**i).fit(X).transform(Y).toarray(),
        jeffreys.JeffreysNeighborsTransformer(centered=True, **i).fit(X).transform(Y).toarray(),
    ],
}
each_call = pytest.mark.parametrize("name", CALLS)
OTHERS = Z[::-1] * 0.5


@cache
def of_the_softmax(name, masked=False):
    return list(CALLS[name](softmax(MASKED if masked else Z), softmax(OTHERS)))


def check(got, expected, rtol=1e-9):
    for mine, theirs in zip(got, expected, strict=True):
        close(np.asarray(mine, float), np.asarray(theirs, float), rtol)


@each_call
@pytest.mark.parametrize("masked", [False, True])
def test_every_call_gives_the_results_of_the_softmax(name, masked, fallback_too):
    logits = (MASKED if masked else Z) + 100.0 * np.arange(-30, 30)[:, None]
    check(CALLS[name](logits, OTHERS, **LOGITS), of_the_softmax(name, masked))


@each_call
@pytest.mark.parametrize("dtype", [np.float16, ml_dtypes.bfloat16])
def test_half_precision_is_read_as_its_exact_values(name, dtype):
    check(
        CALLS[name](MASKED.astype(dtype), OTHERS.astype(dtype), **LOGITS),
        of_the_softmax(name, True),
    )
    X, Y = softmax(MASKED).astype(dtype), softmax(OTHERS).astype(dtype)
    check(CALLS[name](X, Y), CALLS[name](X.astype(float), Y.astype(float)))


DENSE = [name for name in CONTAINERS if not any(w in name for w in ("CSR", "CSC", "COO", "sparse"))]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:X .* feature names")
@pytest.mark.parametrize("container", DENSE)
def test_every_dense_container_can_hold_logits(container, store, small_windows):
    frame = pd.DataFrame(Z, [f"row {i}" for i in range(60)], list("abcdefghijk"))
    X = CONTAINERS[container](frame, store)
    for name in "other divergences", "other centroids", "nearest", "Codebook", "other fits":
        check(CALLS[name](X, OTHERS, **LOGITS), of_the_softmax(name))


def test_sparse_rows_cannot_be_logits():
    for call in CALLS.values():
        with pytest.raises(TypeError, match="sparse, so it cannot hold logits"):
            call(sparse.csr_array(Z), OTHERS, **LOGITS)


def test_float32_logits_give_float32_results_of_a_float64_softmax():
    logits = (Z * 7.3).astype(np.float32)
    for call in jeffreys.pairwise_divergences, jeffreys.frequency_centroid, jeffreys.smooth:
        got = call(logits, **LOGITS)
        assert got.dtype == np.float32
        close(got, call(softmax(logits)), 1e-7)


@given(
    arrays(float, st.tuples(st.integers(2, 5), st.integers(2, 19)), elements=st.integers(-2000, 0)),
    st.integers(-(2**40), 2**40),
)
def test_adding_a_constant_to_a_row_changes_nothing(logits, shift):
    shifted = logits + shift * np.arange(len(logits))[:, None]
    for call in jeffreys.pairwise_divergences, jeffreys.frequency_centroid, jeffreys.smooth:
        same(call(shifted, **LOGITS), call(logits, **LOGITS))


@pytest.mark.parametrize(
    "call",
    [
        lambda X, **o: jeffreys.kmeans(X, 2, random_state=0, **o).predict(X),
        lambda X, **o: jeffreys.kmeans_many([X, X], 2, random_state=0, **o)[0].labels,
        lambda X, **o: jeffreys.predict(X, softmax(FAR / 100), **o),
        lambda X, **o: jeffreys.nearest(X, FAR / 100, **o)[1],
        lambda X, **o: jeffreys.nearest(FAR / 100, X, **o)[1],
        lambda X, **o: jeffreys.NeighborIndex(X, **o).query(FAR / 100)[1],
        lambda X, **o: jeffreys.NeighborIndex(FAR / 100, **o).query(X)[1],
        lambda X, **o: jeffreys.JeffreysKMeans(2, random_state=0, **o).fit(X).labels_,
        lambda X, **o: jeffreys.MiniBatchJeffreysKMeans(2, random_state=0, **o).fit(X).labels_,
    ],
)
def test_fits_and_searches_name_smoothing_for_logits_too_far_apart(call):
    with pytest.raises(ValueError, match=r"row 0, bin 1 is about 690.*Pass smoothing"):
        call(FAR, **LOGITS)
    for options in {"smoothing": 1e-9}, {"metric": "hellinger"}:
        assert len(call(FAR, **options, **LOGITS)) == 3


@each_call
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (np.inf, "inf")])
def test_a_bad_logit_is_named_by_its_place(name, value, word):
    logits = Z.copy()
    logits[41, 7] = value
    with pytest.raises(ValueError, match=f"{word}.* at row 41, bin 7"):
        CALLS[name](logits, OTHERS, **LOGITS)


@each_call
def test_negative_values_get_a_message_that_names_the_option(name):
    with pytest.raises(ValueError, match=r'negative.*pass input="logits"'):
        CALLS[name](Z, softmax(OTHERS))


@each_call
def test_input_is_checked(name):
    with pytest.raises(ValueError, match=r"input must be.*'logits'"):
        CALLS[name](softmax(Z), softmax(OTHERS), input="logit")


def test_a_row_that_is_all_masked_has_no_counts():
    logits = np.vstack([Z, np.full(11, -np.inf)])
    with pytest.warns(jeffreys.SmoothingWarning, match="left out 1 row"):
        result = jeffreys.kmeans(logits, 3, **FIT, **LOGITS)
    same(result.labels, [*jeffreys.kmeans(Z, 3, **FIT, **LOGITS).labels, -1])
    index = pickle.loads(pickle.dumps(jeffreys.NeighborIndex(logits[::-1], **LOGITS)))
    same(index.query(Z)[1][:, 0], np.arange(60, 0, -1))
    for call in jeffreys.pairwise_divergences, lambda X, **i: jeffreys.divergence(X, Z[0], **i):
        with pytest.raises(ValueError, match="no counts"):
            call(logits, **LOGITS)


@pytest.mark.parametrize("dtype", [float, ml_dtypes.bfloat16])
def test_a_fit_on_logits_that_are_mostly_masked(dtype):
    logits = np.full((60, 30000), -np.inf)
    logits[:, ::2728] = MASKED
    got = jeffreys.kmeans(logits.astype(dtype), 9, random_state=0, **LOGITS)
    expected = jeffreys.kmeans(softmax(logits), 9, random_state=0)
    same(got.labels, expected.labels)
    close(got.centers, expected.centers, 1e-9)


def test_a_fit_remembers_its_input(tmp_path):
    result = jeffreys.kmeans(Z, 3, **FIT, **LOGITS)
    result.save(tmp_path / "model.npz")
    loaded = jeffreys.load(tmp_path / "model.npz")
    for each in result, loaded, pickle.loads(pickle.dumps(result)), jeffreys.Codebook(result):
        assert each.input == "logits"
        same(each.predict(Z), result.labels)
    same(jeffreys.predict(Z, result), result.labels)
    same(jeffreys.Codebook(result, input="histograms").predict(softmax(Z)), result.labels)
    same_fit(
        jeffreys.kmeans(Z, 3, init=loaded), jeffreys.kmeans(Z, 3, init=result.centers, **LOGITS)
    )


def test_accumulators_of_different_inputs_do_not_merge():
    sums = pickle.loads(pickle.dumps(jeffreys.CentroidAccumulator(**LOGITS).update(Z)))
    close(sums.update(Z[:1]).centroid(), jeffreys.frequency_centroid(softmax([*Z, Z[0]])))
    with pytest.raises(ValueError, match=r"different settings.*input='logits'"):
        sums + jeffreys.CentroidAccumulator()


def test_logits_are_put_in_the_order_of_the_bins():
    frame = pd.DataFrame((Z * 8).astype(int), columns=list("abcdefghijk"))
    result = jeffreys.kmeans(frame, 3, random_state=0, **LOGITS)
    same(result.predict(frame.iloc[:, ::-1]), result.labels)
    assert not np.any(jeffreys.divergence(frame, frame.iloc[:, ::-1], **LOGITS))


@pytest.mark.parametrize("dtype", [np.float16, ml_dtypes.bfloat16])
def test_logits_are_not_copied_whole(dtype, compiled):
    logits = np.tile(Z.astype(dtype), (40, 300))
    for call in [
        lambda X: jeffreys.frequency_centroid(X, **LOGITS, n_threads=1),
        lambda X: jeffreys.divergence(X, X[0], **LOGITS),
        lambda X: jeffreys.predict(X, softmax(X[:3]), **LOGITS, n_threads=1),
    ]:
        assert peak_and_result(call, logits)[0] < logits.nbytes / 2


ENSEMBLE = Z.reshape(4, 15, 11)


@each_metric
def test_axis_averages_an_ensemble(metric):
    weights = [1, 2, 0, 4]
    expected = [
        jeffreys.centroid(softmax(ENSEMBLE[:, i]), weights, metric=metric) for i in range(15)
    ]
    for axis in 0, -3:
        close(
            jeffreys.centroid(ENSEMBLE, weights, metric=metric, axis=axis, **LOGITS), expected, 1e-9
        )


@pytest.mark.parametrize(
    "call",
    [
        jeffreys.frequency_centroid,
        jeffreys.positive_centroid,
        jeffreys.js_centroid,
        lambda X, *weights, **options: jeffreys.skew_centroid(X, 0.1, *weights, **options),
    ],
)
def test_axis_is_as_if_it_were_moved_before_the_bins(call, rng):
    X, weights = softmax(ENSEMBLE), rng.random((4, 15))
    moved = X.transpose(1, 0, 2)
    for rows in X, list(X), da.from_array(X, (2, 8, 11)):
        close(call(rows, axis=0), call(moved))
    close(call(X, weights, axis=0), call(moved, weights.T))
    same(call(X, axis=1), call(X))
    same(call(X[0], axis=0), call(X[0]))


def test_weights_follow_the_labels_of_the_axis():
    X = xr.DataArray(softmax(ENSEMBLE), {"model": list("abcd")}, ("model", "row", "bin"))
    weights = pd.Series([4, 3, 2, 1], list("dcba"))
    expected = jeffreys.frequency_centroid(X.values, [1, 2, 3, 4], axis=0)
    close(jeffreys.frequency_centroid(X, weights, axis=0), expected)


@pytest.mark.parametrize("axis", [2, -1, 3, -4, 0.0, None])
def test_a_bad_axis(axis):
    with pytest.raises((ValueError, TypeError), match="axis must be"):
        jeffreys.frequency_centroid(softmax(ENSEMBLE), axis=axis)
