import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from jeffreys import CentroidAccumulator, frequency_centroid, positive_centroid, smooth
from support import APPROXIMATE, EXACT, close, counts, matrices, patches, same


def test_batches_equal_one_shot(backend, rng):
    X, weights, recipe = counts(500, 21), rng.random(500), {"smoothing": 0.1, "pseudocount": 0.5}
    total, positive = CentroidAccumulator(**recipe), CentroidAccumulator(False, **recipe)
    for i, part in enumerate(np.split(np.arange(500), [1, 1, 70, 300])):
        total.update(sparse.csr_array(X[part]) if i % 2 else X[part], weights[part])
        positive = pickle.loads(pickle.dumps(positive.update(X[part], weights[part])))
    for method in EXACT + APPROXIMATE:
        close(total.centroid(method), frequency_centroid(X, weights, method=method, **recipe))
    close(positive.centroid(), positive_centroid(X, weights, **recipe))
    y = smooth(X, **recipe)
    close(total.arithmetic_mean(), np.average(y, 0, weights))
    close(total.geometric_mean(), np.exp(np.average(np.log(y), 0, weights)))


@given(X=matrices(), order=st.permutations(range(8)), scale=st.sampled_from([1e-300, 1, 1e307]))
def test_merging_in_any_order(fallback_too, X, order, scale):
    weights = np.arange(1, len(X) + 1) * scale
    parts = [CentroidAccumulator().update(X[i : i + 1], weights[i : i + 1]) for i in order]
    before = pickle.dumps(parts)
    close(sum(parts).centroid(), frequency_centroid(X, weights))
    assert pickle.dumps(parts) == before


def test_many_small_updates_keep_their_digits(backend):
    X, total = patches(3, 4), CentroidAccumulator()
    for _ in range(2000):
        total.update(X, [0.1] * 3)
    close(total.centroid(), frequency_centroid(X), 1e-14)


def test_a_rejected_batch_changes_nothing(fallback_too):
    total = CentroidAccumulator().update(pd.DataFrame([[1, 2], [3, 1]], columns=["u", "v"]))
    before = pickle.dumps(total)
    batches = {
        "NaN": [[1, 1], [np.nan, 1]],
        "3 bins": [[1, 2, 3]],
        "bin 0 is empty": [[0, 1]],
        "row 1, bin 0": [[1, 1], [0, 1]],
        "'u' is in the earlier rows": pd.DataFrame([[1, 2]], columns=["v", "w"]),
    }
    for message, batch in batches.items():
        with pytest.raises(ValueError, match=message):
            total.update(batch)
        assert pickle.dumps(total) == before


def test_refusals():
    with pytest.raises(ValueError, match="cannot be known from one batch"):
        CentroidAccumulator(smoothing="auto")
    with pytest.raises(ValueError, match="no rows"):
        CentroidAccumulator().update([[1, 2]], [0]).centroid()
    with pytest.raises(ValueError, match="different settings"):
        CentroidAccumulator() + CentroidAccumulator(pseudocount=1)
    with pytest.raises(ValueError, match="3 bins"):
        CentroidAccumulator().update([[1, 2]]) + CentroidAccumulator().update([[1, 2, 3]])
    with pytest.raises(ValueError, match="normalize=True"):
        CentroidAccumulator(False).update([[1, 2]]).centroid("veldhuis")


def test_a_bin_that_is_always_empty(backend):
    same(CentroidAccumulator().update([[0, 2]]).update([[0, 5]]).centroid(), [0, 1])
