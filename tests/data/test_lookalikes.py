"""Valid input that is likely to be a mistake is refused, and ordinary input is not."""

import anndata
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

import jeffreys
from containers import partitioned
from jeffreys import JeffreysNearestCentroid, ShapeWarning, kmeans
from support import close, counts, same

COLUMN = np.array([[30], [10], [5], [5]], np.float32)  # as cv2.calcHist returns it


@pytest.mark.parametrize(
    "call",
    [
        lambda h: jeffreys.frequency_centroid([h, h + 1]),
        lambda h: jeffreys.frequency_centroid(h),
        lambda h: jeffreys.js_divergence(h, h + 1),
        lambda h: jeffreys.smooth(h),
        lambda h: jeffreys.CentroidAccumulator().update(h),
        lambda h: kmeans(h, 1),
        lambda h: jeffreys.positive_centroid([h, h + 1]),
        lambda h: jeffreys.pairwise_divergences(h, h + 1),
        lambda h: jeffreys.nearest(h, h + 1),
        lambda h: jeffreys.predict(h, h + 1),
        lambda h: jeffreys.CentroidAccumulator(normalize=False).update(h),
    ],
)
def test_histograms_as_columns(call):
    with pytest.raises(ValueError, match="ravel"):
        call(COLUMN)


def test_a_list_of_columns_is_refused_with_the_remedy():
    with pytest.raises(ValueError, match="ravel"):
        kmeans([COLUMN, COLUMN + 1], 2)


def test_pairs_of_id_and_value():
    topics, words = [(3, np.float32(0.8)), (0, np.float32(0.2))], [(0, 2), (4, 1), (7, 1)]
    with pytest.raises(ValueError, match="corpus2csc"):
        jeffreys.js_divergence(topics, topics[::-1])
    with pytest.raises(ValueError, match="corpus2csc"):
        jeffreys.js_centroid([words, words])
    with pytest.raises(ValueError, match="corpus2csc"):
        jeffreys.js_divergence(words, words)
    with pytest.raises(ValueError, match="corpus2csc"):
        kmeans([words, [], words[1:]], 2)
    for rows in (
        [(1, 2), (3, 4), (5, 6)],
        [(1, 9), (2, 8), (5, 5)],
        [(0.2, 0.8), (0.5, 0.5)],
        [[1, 0.5], [2, 0.5]],
    ):
        jeffreys.frequency_centroid(rows)


CODED = pa.chunked_array([pa.array([1, None, 2]).dictionary_encode()])
HOLED = {
    "Arrow dictionary": CODED,
    "in pandas": pd.Series(pd.arrays.ArrowExtensionArray(CODED)),
    "categorical": pd.Series(pd.Categorical.from_codes([0, -1, 1], [1, 2])),
}


@pytest.mark.parametrize("column", HOLED.values(), ids=HOLED)
def test_a_missing_category_is_missing(column):
    X, table = counts(3, 2) + 1, pa.table if column is CODED else pd.DataFrame
    for call in (
        lambda: jeffreys.frequency_centroid(table({"a": column, "b": [1, 2, 3]})),
        lambda: jeffreys.frequency_centroid(X, column),
        lambda: jeffreys.frequency_centroid(X, labels=column),
        lambda: jeffreys.silhouette_score(X, column),
        lambda: JeffreysNearestCentroid().fit(X, column),
    ):
        with pytest.raises(ValueError, match=r"NaN|no value"):
            call()
    close(jeffreys.smooth(column[:1]), [1])


def test_one_feature_of_an_estimator_and_single_numbers():
    with pytest.warns(ShapeWarning, match="one feature") as caught:
        assert jeffreys.JeffreysKMeans(1).fit(COLUMN).inertia_ == 0
    assert caught[0].filename == __file__
    close(jeffreys.positive_centroid([[1], [8]]), jeffreys.positive_centroid([[1, 9], [8, 2]])[:1])


@pytest.mark.parametrize("name", ["Unnamed: 0", "", "index"])
@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table, partitioned])
def test_a_saved_index(name, make):
    table = {name: np.arange(9), "a": np.arange(9) % 2 + 1, "b": np.arange(9) % 3 + 1}
    given = partitioned(pd.DataFrame(table)) if make is partitioned else make(table)
    with pytest.raises(ValueError, match="numbers the rows"):
        kmeans(given, 2)


def test_words_that_only_sound_like_an_index_or_a_total():
    frame = pd.DataFrame(counts(30, 4) + 1, columns=["index", "a", "b", "total"])
    same(jeffreys.frequency_centroid(frame), jeffreys.frequency_centroid(frame.to_numpy()))


@pytest.mark.parametrize(
    "options", [{}, {"margins_name": "Everyone"}, {"normalize": "index"}, {"normalize": True}]
)
def test_the_margins_of_a_crosstab(options, rng):
    events = pd.DataFrame({"who": rng.integers(9, size=500), "what": rng.integers(4, size=500)})
    with pytest.raises(ValueError, match="margins=False"):
        kmeans(pd.crosstab(events.who, events.what, margins=True, **options), 2)
    with pytest.raises(ValueError, match=r"X\.unstack\(fill_value=0\)"):
        kmeans(events.groupby("who").what.value_counts(), 2)
    assert len(kmeans(pd.crosstab(events.who, events.what), 2).labels) == 9


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_anndata_that_holds_logs(form):
    X = counts(30, 8).astype(float)
    data = anndata.AnnData(form(np.log1p(X)), uns={"log1p": {}}, layers={"a": X, "counts": X})
    with pytest.raises(ValueError, match=r"X\.layers\['counts'\]"):
        kmeans(data, 2)
    data.X = form(X)
    close(jeffreys.js_centroid(data), jeffreys.js_centroid(X), 1e-12)
