"""The same rows, in every container, through every public call."""

from collections import deque
from functools import cache

import anndata
import dask.array as da
import ml_dtypes
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import zarr
from scipy import sparse
from sklearn.neighbors import NearestNeighbors

import jeffreys
from containers import (
    CONTAINERS,
    LABELED,
    annotated,
    as_sparse,
    labeled_array,
    nullable,
    partitioned,
)
from jeffreys import JeffreysKMeans, MiniBatchJeffreysKMeans, kmeans
from support import METRICS, close, nearest_as_given, peak_and_result, same

pytestmark = [
    pytest.mark.usefixtures("small_windows"),
    pytest.mark.filterwarnings("ignore:X .* feature names"),  # scikit-learn's, on a mix of kinds
]
A = np.random.default_rng(0).poisson(np.tile([[9, 1, 4, 2, 7, 3], [1, 8, 2, 9, 3, 5]], (30, 1)))
F = pd.DataFrame(A, [f"row {i}" for i in range(60)], list("abcdef"))
START, WEIGHTS, GROUPS = A[:3] + 1, np.arange(60) % 4, np.arange(60) % 3
SMOOTH = {"smoothing": 0.1}


def fitted(model):
    return model.cluster_centers_, model.labels_, model.inertia_, model.n_features_in_


def fit(result):
    return result.centers, result.labels, result.history, result.smoothing


def model():
    return JeffreysKMeans(3, init=START, max_iter=2)


CALLS = {
    "divergence": lambda X: [jeffreys.divergence(X, START[0]), jeffreys.divergence(X, X)],
    "kl_divergence": lambda X: [jeffreys.kl_divergence(X, A[::-1] + 1)],
    "js_divergence": lambda X: [jeffreys.js_divergence(X, A[::-1])],
    "js_centroid": lambda X: [jeffreys.js_centroid(X, WEIGHTS, labels=GROUPS, pseudocount=1)],
    "skew_divergence": lambda X: [jeffreys.skew_divergence(X, A[::-1], 0.1)],
    "skew_centroid": lambda X: [jeffreys.skew_centroid(X, 0.4, WEIGHTS)],
    "chernoff_information": lambda X: [jeffreys.chernoff_information(X, A[::-1])],
    "centroid": lambda X: [
        jeffreys.centroid(X, WEIGHTS, metric=metric, labels=GROUPS, smoothing="auto")
        for metric in METRICS
    ],
    "smooth": lambda X: [
        jeffreys.pairwise_divergences(jeffreys.smooth(X, smoothing="auto"), START)
    ],
    "positive_centroid": lambda X: [
        jeffreys.positive_centroid(X, WEIGHTS, pseudocount=1),
        jeffreys.positive_centroid(X, WEIGHTS, memberships=X, pseudocount=1),
    ],
    "frequency_centroid": lambda X: vars(
        jeffreys.frequency_centroid(X, labels=GROUPS, smoothing="auto", full_output=True)
    ).values(),
    "CentroidAccumulator": lambda X: [
        jeffreys.CentroidAccumulator(**SMOOTH).update(X).centroid(),
        jeffreys.CentroidAccumulator(**SMOOTH, n_groups=3).update(X, labels=GROUPS).centroid(),
    ],
    "Codebook": lambda X: [
        (book := jeffreys.Codebook(START, **SMOOTH)).predict(X),
        *book.nearest(X, 2),
        book.transform(X),
        book.bags(X, GROUPS).toarray(),
        jeffreys.Codebook(X, metric="js").centers,
    ],
    "kmeans_many": lambda X: fit(jeffreys.kmeans_many([A, X], 3, init=START, max_iter=2)[1]),
    "pairwise_divergences": lambda X: [
        *(jeffreys.pairwise_divergences(*two, **SMOOTH) for two in [(X,), (X, START), (START, X)]),
        jeffreys.pairwise_divergences(X, condensed=True, **SMOOTH),
    ],
    "nearest": lambda X: [
        *jeffreys.nearest(X, START, 2, **SMOOTH),
        *jeffreys.nearest(START, X, 25, **SMOOTH),
    ],
    "NeighborIndex": lambda X: [
        *jeffreys.NeighborIndex(X, **SMOOTH).query(START, 25),
        *jeffreys.NeighborIndex(START, **SMOOTH).query(X, 2),
    ],
    "silhouette_samples": lambda X: [
        jeffreys.silhouette_samples(X, np.maximum(GROUPS, A[:, 0] // 16 * 3))
    ],
    "silhouette_score": lambda X: [jeffreys.silhouette_score(X, GROUPS)],
    "summarize": lambda X: [
        (summary := jeffreys.summarize(X, GROUPS, WEIGHTS)).means,
        *(summary.prevalence, summary.median_totals, summary.markers(1)),
    ],
    "stability": lambda X: vars(
        jeffreys.stability(X, 3, n_resamples=1, init=START, max_iter=2, random_state=0)
    ).values(),
    "choose_k": lambda X: [
        jeffreys.choose_k(X, [3], n_resamples=1, init=START, max_iter=1).silhouettes
    ],
    "predict": lambda X: [jeffreys.predict(X, START)],
    "JeffreysNearestCentroid": lambda X: [
        (each := jeffreys.JeffreysNearestCentroid().fit(X, GROUPS + 5, WEIGHTS)).centroids_,
        each.predict(X),
        each.decision_function(X),
        each.predict_proba(X),
    ],
    "JeffreysNeighborsTransformer": lambda X: [
        jeffreys.JeffreysNeighborsTransformer().fit(rows).transform(X).toarray()
        for rows in (X, A + 1.5)
    ],
    "kmeans": lambda X: [
        value
        for metric in METRICS
        for value in fit(kmeans(X, 3, WEIGHTS, metric=metric, init=START, max_iter=2))
    ],
    "KMeansResult": lambda X: [kmeans(A + 1, 3, init=START).predict(X)],
    "JeffreysKMeans": lambda X: [
        *fitted(each := model().fit(X, sample_weight=2)),
        each.predict(X),
        each.transform(X),
        each.score(X, sample_weight=WEIGHTS),
    ],
    "MiniBatchJeffreysKMeans": lambda X: [
        *fitted(
            MiniBatchJeffreysKMeans(2, batch_size=20, max_iter=2, random_state=0).fit(
                X, sample_weight=WEIGHTS
            )
        ),
        *fitted(MiniBatchJeffreysKMeans(2, random_state=0).partial_fit(X).partial_fit(X)),
    ],
}


def test_the_table_has_every_call_that_takes_rows():
    others = {"CentroidResult", "__version__", "lambertw0", "load", "show_config", "wrightomega"}
    others |= {"ClusterSummary", "FitState", "KChoice", "StabilityReport"}
    public = {*jeffreys.__all__, "JeffreysKMeans", "MiniBatchJeffreysKMeans"}
    public |= {"JeffreysNearestCentroid", "JeffreysNeighborsTransformer"}
    assert {*CALLS} == {name for name in public - others if not name.endswith("Warning")}


@cache
def of_the_array(call):
    return list(call(A))


# One call of each family, which is all that runs on other releases of NumPy and pandas.
QUICK_CALLS = {"divergence", "frequency_centroid", "nearest", "JeffreysKMeans"}


@pytest.mark.parametrize(
    "call",
    [
        pytest.param(call, id=name, marks=[] if name in QUICK_CALLS else pytest.mark.slow)
        for name, call in CALLS.items()
    ],
)
@pytest.mark.parametrize("make", CONTAINERS.values(), ids=CONTAINERS)
def test_every_container_gives_the_results_of_the_array(make, call, store):
    for got, expected in zip(call(make(F, store)), of_the_array(call), strict=True):
        assert np.asarray(got).dtype == np.asarray(expected).dtype
        close(np.asarray(got, float), np.asarray(expected, float), 1e-9)


@pytest.mark.parametrize("name", CONTAINERS)
@pytest.mark.parametrize("init", ["k-means++", "random", "random-partition"])
def test_a_seed_gives_few_rows_the_start_of_the_array(name, init, store):
    options = {"init": init, "n_init": 1, "max_iter": 1, "random_state": 0}
    got = kmeans(CONTAINERS[name](F, store), 5, WEIGHTS, **options)
    close(got.centers, kmeans(A, 5, WEIGHTS, **options).centers, 1e-11)


@pytest.mark.parametrize("name", [n for n in CONTAINERS if n not in ("lists", "pandas objects")])
def test_float32_stays_float32(name, store):
    X = CONTAINERS[name](F.astype(np.float32), store)
    results = [
        jeffreys.divergence(X, X),
        jeffreys.kl_divergence(X, X),
        jeffreys.frequency_centroid(X, **SMOOTH),
        model().fit(X).transform(X),
    ]
    assert [np.asarray(result).dtype for result in results] == [np.float32] * 4


@pytest.mark.parametrize("make", CONTAINERS.values(), ids=CONTAINERS)
@pytest.mark.parametrize("value", [np.nan, -1])
def test_a_bad_value_is_named_by_its_place(make, value, store):
    bad = F.astype(float)
    bad.iloc[44, 5] = value
    X = make(bad, store)
    for name in "divergence", "smooth", "frequency_centroid", "nearest", "JeffreysKMeans":
        with pytest.raises(ValueError, match=r"(NaN|negative).* at row 44, bin 5"):
            CALLS[name](X)


@pytest.mark.parametrize("make", LABELED.values(), ids=LABELED)
def test_bins_are_paired_by_label(make, store):
    X, other = make(F, store), make(F[list("cfabed")], store)
    same(jeffreys.divergence(X, other), np.zeros(60))
    close(jeffreys.kl_divergence(other, F + 1), jeffreys.kl_divergence(A, A + 1))
    expected = jeffreys.pairwise_divergences(A + 1, A, **SMOOTH)
    close(jeffreys.pairwise_divergences(F + 1, other, **SMOOTH), expected, 1e-9)
    same(jeffreys.nearest(X, other, **SMOOTH)[1][:, 0], np.arange(60))
    same(jeffreys.NeighborIndex(X, **SMOOTH).query(other)[1][:, 0], np.arange(60))
    same(jeffreys.predict(other, make(F[:3] + 1, store)), jeffreys.predict(A, START))
    total = jeffreys.CentroidAccumulator(**SMOOTH).update(X).update(other)
    close(total.centroid(), jeffreys.frequency_centroid(A, **SMOOTH))
    result = kmeans(X, 3, init=make(F[:3][list("fedcba")] + 1, store))
    close(result.centers, kmeans(A, 3, init=START).centers, 1e-11)
    assert result.columns == list("abcdef")
    same(result.predict(other), np.asarray(result.labels))
    with pytest.raises(ValueError, match="same order"):
        model().fit(X).predict(other)
    with pytest.raises(ValueError, match=r"'f' is in the fit and not in X.*align"):
        result.predict(make(F.rename(columns={"f": "g"}), store))


@pytest.mark.parametrize("make", LABELED.values(), ids=LABELED)
def test_errors_keep_the_given_bin_numbers(make, store):
    bad = F[list("cfabed")].astype(float)
    bad.iloc[44, 1] = -1
    for call in kmeans(F, 3, init=START).predict, lambda Y: jeffreys.nearest(F, Y):
        with pytest.raises(ValueError, match="at row 44, bin 1"):
            np.asarray(call(make(bad, store)))


@pytest.mark.parametrize("name", [name for name in CONTAINERS if "Dask" in name])
def test_dask_stays_lazy(name, store):
    X = CONTAINERS[name](F, store)
    each = model().fit(X)
    for lazy in each.labels_, each.predict(X), each.transform(X):
        assert isinstance(lazy, da.Array)


@pytest.mark.parametrize(
    "name", [name for name in CONTAINERS if "pandas" in name and "sparse" in name]
)
def test_sparse_frames_stay_sparse(name, store):
    values = np.eye(20_000, 100, dtype=int)
    frame = CONTAINERS[name](pd.DataFrame(values).rename(columns=str), store)
    peak, got = peak_and_result(lambda X: jeffreys.positive_centroid(X, pseudocount=1), frame)
    assert peak < values.nbytes / 4
    close(got, jeffreys.positive_centroid(values, pseudocount=1), 1e-11)


def test_a_sparse_frame_too_large_to_be_dense():
    n, d = 2**22, 2**11
    matrix = sparse.csc_matrix((np.arange(1.0, d + 1), np.arange(d), np.arange(d + 1)), (n, d))
    frame = as_sparse(pd.DataFrame.sparse.from_spmatrix(matrix.astype(int)))
    close(
        jeffreys.centroid(frame, metric="kl", pseudocount=1),
        jeffreys.centroid(matrix, metric="kl", pseudocount=1),
    )


def test_missing_values_have_a_place():
    frame = F.astype("Int64")
    frame.iloc[7, 2] = pd.NA
    forms = frame, nullable(frame, "pyarrow"), pl.from_pandas(frame), pa.table(frame)
    for X in (*forms, partitioned(frame), frame.astype("float64").astype("Sparse[float64]")):
        with pytest.raises(ValueError, match="X has a NaN at row 7, bin 2"):
            jeffreys.frequency_centroid(X, **SMOOTH)
    groups = pd.Series(GROUPS, dtype="Int64")
    close(
        jeffreys.positive_centroid(A + 1, groups + 1, labels=groups),
        jeffreys.positive_centroid(A + 1, GROUPS + 1, labels=GROUPS),
    )
    groups[45] = pd.NA
    for vector in (
        groups,
        groups.array,
        pl.from_pandas(groups),
        pa.array(groups),
        partitioned(groups),
    ):
        for X in A + 1, da.from_array(A + 1, 20):
            for name in "weights", "labels":
                with pytest.raises(ValueError, match=f"{name} has a .* at row 45"):
                    jeffreys.positive_centroid(X, **{name: vector})


def test_columns_of_mixed_types():
    frame = pd.DataFrame({"u": [True, True], "v": [2, 3], "w": [0.5, 4.0]})
    for X in frame, pl.from_pandas(frame), pa.table(frame):
        same(jeffreys.smooth(X, normalize=False), [[1, 2, 0.5], [1, 3, 4]])
    dated = frame.assign(when=pd.to_datetime(["2020-01-01", "2020-01-02"]))
    for X in dated, pl.from_pandas(dated), pa.table(dated), pl.from_pandas(frame.assign(id="7")):
        with pytest.raises(TypeError, match="must hold real numbers"):
            jeffreys.smooth(X)


def test_booleans_are_zero_or_one(backend):
    repeated = sparse.coo_array(([True] * 3, ([0, 0, 0], [0, 0, 1])), (1, 2))
    any_bytes = np.array([[200, 3]], np.uint8).view(bool)
    for X in repeated, any_bytes:
        close(jeffreys.frequency_centroid(X), [0.5, 0.5])
        same(jeffreys.smooth(X, normalize=False), [[1, 1]])
        same(jeffreys.divergence(X, [1, 1]), [0])
        close(kmeans(X, 1, centroid="positive").centers, [[1, 1]])


@pytest.mark.parametrize("kind", [list, tuple, deque])
def test_masks_deep_in_lists(kind):
    row = np.ma.array([1, 2, 3], mask=[0, 0, 1])
    with pytest.raises(ValueError, match=r"masked entry at batch \(1,\), row 0, bin 2"):
        jeffreys.positive_centroid(kind([kind([[1, 2, 3]]), kind([row])]))
    for call in jeffreys.smooth, JeffreysKMeans(1).fit:
        with pytest.raises(ValueError, match="masked entry at row 1, bin 2"):
            call([[1, 2, 3], kind(row)])


@pytest.mark.parametrize("shape", [(1, 60), (60, 1)])
def test_sparse_labels_and_weights(shape):
    labels, weights = (sparse.csr_array(v.reshape(shape)) for v in (GROUPS, WEIGHTS))
    same(
        jeffreys.positive_centroid(A + 1, weights, labels=labels),
        jeffreys.positive_centroid(A + 1, WEIGHTS, labels=GROUPS),
    )


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csr_array])
def test_divergence_as_a_metric_on_sparse_rows(form):
    X = form(A[:12] + 1.0)
    search = NearestNeighbors(n_neighbors=3, metric=jeffreys.divergence).fit(X)
    for got, expected in zip(search.kneighbors(X[:5]), nearest_as_given(X[:5], X, 3), strict=True):
        close(got, expected)
    assert jeffreys.divergence(X[:1], X[1:2]).shape == (1,)


class Tensor:
    __module__ = "torch"

    def __array__(self, *arguments, **options):
        raise RuntimeError("its type is float8")


UNREADABLE = {
    "polars LazyFrame.*collect": lambda: pl.from_pandas(F).lazy(),
    "dict.*entry": lambda: {"a": 1, "b": 2},
    "zarr Group.*entry": zarr.group,
    "xarray Dataset.*to_dataarray": lambda: labeled_array(F).to_dataset("bin"),
    "generator.*CentroidAccumulator": lambda: (row for row in A),
    "RecordBatchReader.*CentroidAccumulator": lambda: pa.table(F).to_reader(),
    "str.*load or open": lambda: "rows.npy",
    "set.*NumPy array": lambda: {1, 2},
    r"torch Tensor.*float\(\)": Tensor,
    "float8_e5m2.*astype": lambda: A.astype(ml_dtypes.float8_e5m2),
    "records.*structured_to_unstructured": lambda: np.ones((2, 2), "f8,f8"),
    "sparse.*vstack": lambda: [sparse.csr_array(A[:1])] * 2,
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_what_cannot_be_read_is_named_with_a_remedy(call):
    for message, make in UNREADABLE.items():
        with pytest.raises(TypeError, match=message):
            call(make())


def test_other_remedies(store):
    with pytest.raises(TypeError, match=r"init cannot be a function.*pass the centers"):
        JeffreysKMeans(2, init=lambda X, k, random_state: X[:k]).fit(A)
    if (row := sparse.coo_array(A[0])).ndim == 1:  # from SciPy 1.13
        for each in model().fit(A), kmeans(A, 2):
            with pytest.raises(ValueError, match=r"pass X.reshape\(1, -1\)"):
                each.predict(row)
    with pytest.raises(ValueError, match=r"no X.*layer"):
        kmeans(anndata.AnnData(obs=annotated(F).obs), 2)
    closed = store.hdf5(A)
    closed.file.close()
    with pytest.raises(ValueError, match="closed"):
        kmeans(closed, 2)


@pytest.mark.parametrize("make", LABELED.values(), ids=LABELED)
@pytest.mark.parametrize("bins", ["fxdae", "yfedcbax", "abcd"])
def test_unknown_bins_are_dropped_on_request(make, bins, store):
    result, new = kmeans(F, 3, init=START), (F + 1).assign(x=50, y=WEIGHTS)[list(bins)]
    expected = result.predict(new.reindex(columns=F.columns, fill_value=0))
    assert len({*expected}) > 1
    same(np.asarray(result.predict(make(new, store), unknown_bins="drop")), expected)
    with pytest.raises(ValueError, match="same bins"):
        result.predict(make(new, store))


def test_what_dropping_cannot_mend():
    def predict(X, unknown_bins="drop"):
        return kmeans(F, 3, init=START).predict(X, unknown_bins=unknown_bins)

    for X, message in [
        (A[:, :4], "only if both have labels"),
        (F.add_prefix("new "), "none of the bins of the fit: 'new a' and 'a'"),
        (F[list("aab")], "'a' is repeated in X"),
        (F.assign(x=np.nan), "NaN at row 0, bin 6"),
    ]:
        with pytest.raises(ValueError, match=message):
            predict(X)
    with pytest.raises(ValueError, match="unknown_bins must be one of"):
        predict(F, "ignore")
    same(predict(pd.DataFrame({"a": [1, 0], "x": [1, 1]})) < 0, [False, True])
    with pytest.raises(ValueError, match="empty bin at row 0"):
        kmeans(F + 1, 2, smoothing=0).predict(F[list("ab")] + 1, unknown_bins="drop")
