import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.metrics import normalized_mutual_info_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import exact
from jeffreys import JeffreysKMeans, MiniBatchJeffreysKMeans, frequency_centroid, kmeans, smooth
from support import (
    MODES,
    all_pairs,
    as_new_rows,
    close,
    counts,
    documents,
    forms,
    patches,
    python,
    same,
)

both = pytest.mark.parametrize("Model", [JeffreysKMeans, MiniBatchJeffreysKMeans])
EXCUSED = {
    "check_clustering": "it feeds negative data",
    "check_sample_weight_equivalence_on_dense_data": "random starts differ, as for KMeans",
    "check_sample_weight_equivalence_on_sparse_data": "random starts differ, as for KMeans",
}


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [
        JeffreysKMeans(),
        MiniBatchJeffreysKMeans(),
        JeffreysKMeans(metric="kl"),
        # The checks have rows without counts, which need smoothing.
        JeffreysKMeans(metric="jensen-shannon", smoothing=0.1),
    ],
    expected_failed_checks=lambda _: EXCUSED,
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@both
@forms
@pytest.mark.parametrize("mode", MODES)
def test_methods_agree(Model, form, mode, rng):
    X, weights = counts(300, 12), rng.random(300)
    model = Model(4, centroid=mode, random_state=0)
    labels = model.fit_predict(form(X), sample_weight=weights)
    y = smooth(X, smoothing=model.smoothing_, normalize=mode != "positive")
    direct = all_pairs(y, model.cluster_centers_)
    same(labels, direct.argmin(axis=1))
    same(model.predict(form(X)), labels)
    close(model.transform(form(X)), direct, 1e-9)
    close(model.inertia_, weights @ direct.min(axis=1), 1e-10)
    close(model.score(form(X), sample_weight=weights), -model.inertia_, 1e-10)


@forms
@pytest.mark.parametrize(
    ("Model", "metric"),
    [
        (JeffreysKMeans, "kl"),
        (JeffreysKMeans, "jensen-shannon"),
        (MiniBatchJeffreysKMeans, "kl"),
        (JeffreysKMeans, "hellinger"),
        (JeffreysKMeans, "chi-squared"),
        (MiniBatchJeffreysKMeans, "hellinger"),
    ],
)
def test_other_metrics(Model, metric, form, rng):
    X, weights = counts(150, 12), rng.random(150)
    model = Model(4, metric=metric, random_state=0).fit(form(X), sample_weight=weights)
    direct = all_pairs(smooth(X, smoothing=model.smoothing_), model.cluster_centers_, metric)
    unfitted = Model(4, metric=metric, smoothing=model.smoothing_)
    unfitted.cluster_centers_ = model.cluster_centers_
    close(unfitted.transform(form(X)), direct, 1e-9)
    model = pickle.loads(pickle.dumps(model.set_params(metric="jeffreys")))
    same(model.labels_, direct.argmin(axis=1))
    same(model.predict(form(X)), model.labels_)
    close(model.transform(form(X)), direct, 1e-9)
    close(model.inertia_, weights @ direct.min(axis=1), 1e-10)
    close(model.score(form(X), sample_weight=weights), -model.inertia_, 1e-10)


@pytest.mark.parametrize("metric", ["kl", "hellinger"])
def test_mini_batches_under_other_metrics_keep_the_centroid(fallback_too, metric):
    X, model = counts(300, 12), MiniBatchJeffreysKMeans(1, metric=metric)
    model = pickle.loads(pickle.dumps(model.partial_fit(X[:100]))).partial_fit(X[100:])
    rows = as_new_rows(X, fitted=X[:100]) if metric == "kl" else smooth(X)
    close(model.cluster_centers_, [exact.CENTROIDS[metric](rows)], 1e-12)
    with pytest.raises(ValueError, match="metric has changed"):
        model.set_params(metric="jeffreys").partial_fit(X)
    assert model.n_steps_ == 2


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"metric": "js"}, "no running sums.*JeffreysKMeans"),
        ({"metric": "chi-squared"}, "no running sums"),
        ({"metric": "kl", "smoothing": 0}, "empty bins.*infinitely far.*smoothing"),
    ],
)
def test_what_mini_batches_cannot_take(method, options, reason):
    with pytest.raises(ValueError, match=reason):
        getattr(MiniBatchJeffreysKMeans(2, **options), method)(counts(50, 12))


def test_it_wraps_kmeans():
    X = counts(300, 12)
    model = JeffreysKMeans(4, random_state=3).fit(X)
    same(model.cluster_centers_, kmeans(X, 4, random_state=3).centers)
    same(model.set_params(pseudocount=1e6, centroid="positive").predict(X), model.labels_)


@both
def test_pipeline_search_and_clone(Model):
    X, topics = documents(300, 600, length=25)
    texts = [" ".join(f"w{word}" for word in np.repeat(np.arange(600), row)) for row in X]
    pipeline = make_pipeline(CountVectorizer(), Model(4, random_state=0))
    assert normalized_mutual_info_score(topics, clone(pipeline).fit_predict(texts)) > 0.97
    search = GridSearchCV(Model(random_state=0), {"n_clusters": [1, 4]}, cv=2).fit(X)
    assert search.best_params_ == {"n_clusters": 4}


@both
def test_feature_names(Model):
    X = pd.DataFrame(patches(30, 2), columns=["u", "v"], index=range(5, 35))
    model = Model(2, random_state=0).set_output(transform="pandas").fit(X)
    out = model.transform(X)
    assert list(out.columns) == [f"{Model.__name__.lower()}{j}" for j in range(2)]
    assert out.index.equals(X.index)
    with pytest.raises(ValueError, match="same order"):
        model.predict(X[["v", "u"]])


@both
def test_read_only_models_and_arguments(Model, tmp_path):
    X, weights = patches(100, 6), np.ones(100)
    X.flags.writeable = weights.flags.writeable = False
    model = Model(3, init=X[:3]).fit(X, sample_weight=weights)
    joblib.dump(model, tmp_path / "model")
    loaded = joblib.load(tmp_path / "model", mmap_mode="r")
    same(loaded.predict(X), model.labels_)
    if hasattr(model, "partial_fit"):
        same(loaded.partial_fit(X).cluster_centers_, model.partial_fit(X).cluster_centers_)


@both
def test_a_failed_fit_leaves_no_model(Model):
    model = Model(2)
    with pytest.raises(ValueError, match="row 1, bin 0"):
        model.fit([[1, 2], [np.nan, 1], [3, 1]])
    with pytest.raises(ValueError, match="masked"):
        model.fit(np.ma.masked_equal([[1, 2], [2, 3]], 3))
    with pytest.raises(TypeError, match="real numbers"):
        model.fit(pd.DataFrame([["1", "2"], ["2", "1"]]))
    with pytest.raises(NotFittedError):
        model.predict([[1, 2]])


def test_the_error_without_scikit_learn():
    script = "import sys, jeffreys; sys.modules['sklearn'] = None; jeffreys.JeffreysKMeans"
    assert 'pip install ".[sklearn]"' in python("-c", script, check=False).stderr


@forms
def test_partial_fit_gives_exact_centroids(fallback_too, form, rng):
    X, topics = documents(600, 50, length=200)
    weights = rng.random(600) * np.repeat([1, 100, 0.01], 200)
    start = frequency_centroid(X, labels=topics, smoothing=0.1)
    model = MiniBatchJeffreysKMeans(4, init=start, smoothing=0.1)
    for part in np.split(np.arange(600), [200, 201, 400]):
        model.partial_fit(form(X[part]), sample_weight=weights[part])
    close(
        model.cluster_centers_, frequency_centroid(X, weights, labels=topics, smoothing=0.1), 1e-12
    )


@pytest.mark.parametrize("first", ["fit", "partial_fit"])
@pytest.mark.filterwarnings("ignore::jeffreys.SmoothingWarning")
def test_a_later_batch_may_have_empty_bins(first):
    model = getattr(MiniBatchJeffreysKMeans(2, random_state=0), first)(patches(50, 4))
    model.partial_fit([[0, 0, 3, 1], [0, 0, 0, 0]])
    assert model.smoothing_ == 0
    assert model.labels_.tolist() == [*model.predict([[0, 0, 3, 1]]), -1]
    assert (model.cluster_centers_ > 0).all()


def test_a_rejected_batch_changes_nothing():
    model = MiniBatchJeffreysKMeans(2, smoothing=0, random_state=0).partial_fit(patches(50, 2))
    before = pickle.dumps(model)
    for batch in [[1, -1]], [[0, 1]], [[1, 2, 3]]:
        with pytest.raises(ValueError, match=r"negative|empty bin|features"):
            model.partial_fit(batch)
    assert pickle.dumps(model.partial_fit([[1, 2]], sample_weight=[0])) == before


def test_given_centers_wait_for_their_rows():
    start = smooth([[1, 9], [5, 5], [9, 1]])
    model = MiniBatchJeffreysKMeans(3, init=start).partial_fit([[1, 8], [1, 7]])
    close(model.cluster_centers_[1:], start[1:])
    assert model.partial_fit(np.float32([[1, 2]])).cluster_centers_.dtype == np.float64


def test_fit_moves_unused_centers():
    X = patches(100, 8)
    assert (
        len(set(MiniBatchJeffreysKMeans(3, init=X[[0, 0, 0]], random_state=0).fit_predict(X))) == 3
    )
    assert MiniBatchJeffreysKMeans(3, random_state=0).fit(X[[0, 0, 1, 1]]).inertia_ < 1e-25


def test_batches_do_not_miss_heavy_rows(rng):
    X, weights = rng.dirichlet([5] * 4, 30_000), np.ones(30_000)
    X[:3], weights[:3] = 0.01 + 0.96 * np.eye(4)[:3], 1e5
    best = kmeans(X, 4, weights, random_state=0).inertia
    for seed in range(5):
        model = MiniBatchJeffreysKMeans(4, random_state=seed).fit(X, sample_weight=weights)
        assert model.inertia_ < 1.01 * best


def test_mini_batches_come_close_to_the_full_fit():
    X = patches(40_000, 16)
    model = MiniBatchJeffreysKMeans(8, random_state=0, max_iter=3).fit(X)
    full = JeffreysKMeans(8, init=model.cluster_centers_).fit(X)
    assert full.inertia_ <= model.inertia_ < 1.03 * full.inertia_
    assert model.n_iter_ <= 3
