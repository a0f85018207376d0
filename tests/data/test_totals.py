"""weights="totals" is each row's sum, wherever weights go."""

import numpy as np
import pandas as pd
import pytest

import jeffreys
from containers import CONTAINERS
from support import close

pytestmark = pytest.mark.usefixtures("small_windows")

A = np.random.default_rng(0).poisson(np.outer(np.arange(60) % 7 + 1, [9, 1, 4, 2, 7, 3]))
F = pd.DataFrame(A, [f"row {i}" for i in range(60)], list("abcdef"))
GROUPS = np.arange(60) % 3
FIT = {"init": A[:3] + 1, "max_iter": 2}
SMOOTH = {"smoothing": 0.1}


def mini():
    return jeffreys.MiniBatchJeffreysKMeans(3, batch_size=20, random_state=0, **FIT)


def classifier(X, w):
    model = jeffreys.JeffreysNearestCentroid().fit(X, GROUPS, w)
    return model.centroids_ * model.score(X, GROUPS, w)


CALLS = {
    "frequency_centroid": lambda X, w: jeffreys.frequency_centroid(X, w, labels=GROUPS, **SMOOTH),
    "positive_centroid": lambda X, w: jeffreys.positive_centroid(X, w, pseudocount=1),
    "memberships": lambda X, w: jeffreys.frequency_centroid(X, w, memberships=A, **SMOOTH),
    "js_centroid": lambda X, w: jeffreys.js_centroid(X, w),
    "accumulator": lambda X, w: (
        jeffreys.CentroidAccumulator(**SMOOTH).update(X, w, keys=GROUPS).centroid()
    ),
    "kmeans": lambda X, w: jeffreys.kmeans(X, 3, w, **FIT).centers,
    "kmeans_many": lambda X, w: jeffreys.kmeans_many([X, X], 3, w, **FIT)[1].centers,
    "JeffreysKMeans": lambda X, w: (
        jeffreys.JeffreysKMeans(3, **FIT).fit(X, None, w).score(X, None, w)
    ),
    "mini-batches": lambda X, w: mini().fit(X, None, w).cluster_centers_,
    "partial_fit": lambda X, w: mini().partial_fit(X, None, w).cluster_centers_,
    "classifier": classifier,
    "summarize": lambda X, w: jeffreys.summarize(X, GROUPS, w).means,
    "stability": lambda X, w: jeffreys.stability(X, 3, weights=w, random_state=0, **FIT).score,
    "choose_k": lambda X, w: (
        jeffreys.choose_k(X, [3], weights=w, random_state=0, **FIT).silhouettes
    ),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_every_call(call):
    close(call(A, "totals"), call(A, A.sum(axis=1)))
    with pytest.raises(ValueError, match="must be 'totals' or"):
        call(A, "total")


@pytest.mark.filterwarnings("ignore:left out 1 row")
@pytest.mark.parametrize("name", ["CSR", "h5py", "Dask array", "pandas", "backed AnnData CSR"])
def test_every_kind_of_dataset(name, store):
    holed = F.copy()
    holed.iloc[5] = 0
    for call in CALLS["frequency_centroid"], CALLS["kmeans"], CALLS["summarize"]:
        expected = call(holed.to_numpy(), holed.to_numpy().sum(axis=1))
        close(call(CONTAINERS[name](holed, store), "totals"), expected, 1e-11)


def test_a_batch_and_small_types():
    X = np.minimum(A * 3 + 1, 255).astype(np.uint8).reshape(4, 15, 6)
    close(jeffreys.frequency_centroid(X, "totals"), jeffreys.frequency_centroid(X, X.sum(axis=2)))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([np.nan, 1], "X has a NaN at row 1, bin 0"),
        ([-5, 1], "X has a negative.* row 1, bin 0"),
        ([1e308, 1e308], "X has a total too large for float64 in row 1"),
    ],
)
def test_a_bad_total_is_a_fault_of_x(row, message):
    with pytest.raises(ValueError, match=message):
        jeffreys.frequency_centroid([[1, 1], row], "totals")
