"""New rows under fitted or edited centers."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn.model_selection import GridSearchCV

from jeffreys import (
    JeffreysKMeans,
    MiniBatchJeffreysKMeans,
    frequency_centroid,
    kmeans,
    nearest,
    predict,
    smooth,
)
from support import all_pairs, as_new_rows, close, counts, forms, same

estimators = pytest.mark.parametrize("Model", [JeffreysKMeans, MiniBatchJeffreysKMeans])
X = np.array([[9, 1], [8, 2], [2, 8], [1, 9]])


@pytest.mark.parametrize(
    "fit",
    [
        lambda **o: kmeans(X, 2, **o),
        lambda **o: JeffreysKMeans(2, **o).fit(X),
        lambda **o: MiniBatchJeffreysKMeans(2, **o).fit(X),
    ],
)
def test_a_default_fit_takes_a_row_with_an_empty_bin(fit):
    same(pickle.loads(pickle.dumps(fit(init=X[::3]))).predict([[10, 0], [0, 3]]), [0, 1])
    with pytest.raises(ValueError, match="empty bin at row 0, bin 1"):
        fit(smoothing=0).predict([[10, 0]])


@forms
@pytest.mark.parametrize("mode", ["frequency", "positive"])
def test_each_row_is_smoothed_or_not_by_itself(fallback_too, form, mode):
    rows, normalize = counts(300, 4), mode == "frequency"
    model = JeffreysKMeans(3, centroid=mode, random_state=0).fit(rows + 1)
    full = rows.all(axis=1)
    assert 0 < full.sum() < 300
    prepared = as_new_rows(rows, fitted=rows + 1, normalize=normalize)
    expected, weights = all_pairs(prepared, model.cluster_centers_), np.arange(300)
    close(model.transform(form(rows)), expected, 1e-9)
    same(model.predict(form(rows)), expected.argmin(axis=1))
    close(model.score(form(rows), sample_weight=weights), -expected.min(axis=1) @ weights, 1e-11)


@forms
def test_a_row_with_no_counts(form):
    rows = form([[1, 2], [3, 0], [1, 1], [0, 0]])
    values = JeffreysKMeans(2).fit(X).transform(rows)
    same(np.isnan(values).any(axis=1), [False, False, False, True])
    with pytest.raises(ValueError, match=r"empty bin at row 3, bin 0.*pseudocount"):
        kmeans(X, 2, centroid="positive").predict(rows)


def test_a_search_over_folds_has_no_failed_score():
    rows = np.vstack([X, X, [[10, 0]]])
    search = GridSearchCV(JeffreysKMeans(random_state=0), {"n_clusters": [1, 2]}, cv=3).fit(rows)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()


@estimators
@pytest.mark.filterwarnings("ignore::jeffreys.SmoothingWarning")
def test_rows_without_weight_get_the_labels_of_predict(Model):
    rows = np.vstack([X, [[10, 0], [0, 10], [0, 0]]])
    model = Model(2, init=X[::3]).fit(rows, sample_weight=[1, 1, 1, 1, 0, 0, 0])
    assert model.smoothing_ == 0
    same(model.labels_, model.predict(rows))
    same(model.labels_[4:], [0, 1, -1])


@estimators
@forms
def test_edited_centers_are_used(fallback_too, Model, form):
    model = Model(2, init=X[::3]).fit(X)
    model.cluster_centers_ = model.cluster_centers_[::-1]
    same(model.predict(form(X)), [1, 1, 0, 0])
    model.cluster_centers_ = [[1, 0], [0.5, 0.5], [0.1, 0.9]]
    rows = np.vstack([X, [[7, 0]]])
    expected = all_pairs(as_new_rows(rows, fitted=X), model.cluster_centers_)
    close(model.transform(form(rows)), expected, 1e-9)
    same(model.predict(form(rows)), [1, 1, 2, 2, 1])
    model.cluster_centers_ = [[1, 1], [np.nan, 1]]
    with pytest.raises(ValueError, match=r"centers .* nan at row 1, bin 0"):
        model.predict(X)


@estimators
def test_centers_given_to_an_unfitted_estimator(Model):
    model = Model(2)
    model.cluster_centers_ = smooth(X[::3])
    same(model.predict([[10, 0], [2, 8]]), [0, 1])


def test_partial_fit_goes_on_from_reordered_centers():
    kept, edited = (MiniBatchJeffreysKMeans(2, init=X[::3]).partial_fit(X) for _ in range(2))
    edited.cluster_centers_[:] = edited.cluster_centers_[::-1].copy()
    same(
        edited.partial_fit([[7, 3]]).cluster_centers_,
        kept.partial_fit([[7, 3]]).cluster_centers_[::-1],
    )


def test_partial_fit_goes_on_from_a_moved_center():
    model = MiniBatchJeffreysKMeans(2, init=X[::3], smoothing=0).partial_fit(X)
    other, model.cluster_centers_[0] = model.cluster_centers_[1].copy(), [0.6, 0.4]
    model = pickle.loads(pickle.dumps(model)).partial_fit([[7, 3]])
    close(model.cluster_centers_, [frequency_centroid([[6, 4], [7, 3]], [2, 1]), other])


@estimators
def test_no_random_state_follows_the_global_seed(Model):
    def fit(seed):
        np.random.seed(seed)  # noqa: NPY002
        return Model(9, max_iter=1).fit(counts(200, 8)).cluster_centers_

    same(fit(0), fit(0))
    assert not np.array_equal(fit(0), fit(1))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("dtype", "fd")
@pytest.mark.parametrize("centroid", ["frequency", "positive"])
def test_bare_centers_give_the_labels_of_their_fit(form, dtype, centroid):
    X = form(counts(400, 12).astype(dtype))
    result = kmeans(X, 7, centroid=centroid, random_state=0)
    steps = {"normalize": centroid == "frequency", "smoothing": result.smoothing}
    same(predict(X, result.centers, **steps), result.labels)
    same(predict(X, result), result.labels)


def test_bare_centers_are_normalized_and_never_smoothed(fallback_too):
    X, centers = counts(400, 12), counts(9, 12) + 1e-6
    expected = all_pairs(smooth(X, smoothing=0.3), smooth(centers)).argmin(axis=1)
    assert (expected != nearest(X, centers, normalize=True, smoothing=0.3)[1][:, 0]).any()
    for scale in 1, 1e305, 1e-300:
        same(predict(X, centers * scale, smoothing=0.3), expected)
    same(predict([[1, 2, 0]], [[2, 1, 0], [1, 3, 0]], smoothing=0), [1])
    faults = {
        "empty bin at row 0, bin 1.*infinitely far": [[1, 1], [0, 1]],
        "no counts in row 0": [[0, 0]],
        "centers must be finite": [[1, -1]],
        "centers must be a matrix": [1, 1],
        "X has 2 bins and the codebook has 3": [[1, 1, 1]],
    }
    for message, bad in faults.items():
        with pytest.raises(ValueError, match=message):
            predict([[3, 0]], bad)
