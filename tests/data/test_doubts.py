"""Valid input that is likely to be a mistake gives a warning, and ordinary input gives none."""

import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse
from scipy.special import softmax

import jeffreys
from containers import partitioned
from jeffreys import JeffreysNearestCentroid, ShapeWarning, SmoothingWarning, kmeans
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
    ],
)
def test_histograms_as_columns(call):
    with pytest.warns(ShapeWarning, match="ravel"):
        call(COLUMN)


def test_a_list_of_columns_is_refused_with_the_remedy():
    with pytest.raises(ValueError, match="ravel"):
        kmeans([COLUMN, COLUMN + 1], 2)


def test_pairs_of_id_and_value():
    topics, words = [(3, np.float32(0.8)), (0, np.float32(0.2))], [(0, 2), (4, 1), (7, 1)]
    with pytest.warns(ShapeWarning, match="corpus2csc"):
        jeffreys.js_divergence(topics, topics[::-1])
    with pytest.warns(ShapeWarning, match="corpus2csc"):
        jeffreys.js_centroid([words, words])
    with pytest.warns(ShapeWarning, match="corpus2csc"):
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


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, partitioned])
def test_underflow_that_sets_off_auto_smoothing(rng, form):
    logits = rng.normal(size=(3000, 6)).astype(np.float32)
    logits[[5, 2000, 2001], 2] = -200
    X = softmax(logits, axis=1)
    X = form(pd.DataFrame(X)) if form is partitioned else form(X)
    with pytest.warns(SmoothingWarning, match="only 3 of 3000 rows .* smoothing='auto'"):
        got = kmeans(X, 3, max_iter=2, random_state=0)
    same(got.centers, kmeans(X, 3, max_iter=2, smoothing=0.1, random_state=0).centers)
    with pytest.warns(SmoothingWarning):
        jeffreys.frequency_centroid(X, smoothing="auto")


@pytest.mark.parametrize("mean", [1, 8])
def test_empty_bins_in_counts_and_their_shares_are_ordinary(rng, mean):
    X = rng.poisson(mean, (3000, 30))
    shares = X / X.sum(axis=1, keepdims=True)
    for rows in X, X * 1.0, shares, shares.astype(np.float32), (100 * shares).round(1):
        assert kmeans(rows, 2, max_iter=1).smoothing == 0.1


@pytest.mark.parametrize("options", [{}, {"pseudocount": 0.1}, {"metric": "js", "smoothing": 0.2}])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_rows_with_no_counts(form, options):
    X = counts(50, 7) * (np.arange(50) > 2)[:, None]
    with pytest.warns(SmoothingWarning, match="no counts in 2 of its 49 rows") as caught:
        kmeans(form(X), 2, np.arange(50) > 0, **options)
    assert [each.filename for each in caught] == [__file__]
    kmeans(form(X), 2, np.arange(50) > 2, **options)
    kmeans(form(X), 2, centroid="positive", pseudocount=1)  # there a total of 0 is data


def test_one_filter_silences_them_all():
    warnings.simplefilter("ignore", jeffreys.JeffreysWarning)
    assert kmeans(np.zeros((3, 1)), 2).inertia == 0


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
