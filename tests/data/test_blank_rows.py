"""A row with no counts has weight 0 and the label -1, or is refused where it needs an answer."""

import pickle

import dask.array as da
import numpy as np
import pytest
from scipy import sparse

import jeffreys
from jeffreys import SmoothingWarning, kmeans
from support import close, counts, documents, each_metric, same

X = counts(60, 7)
COUNTED = np.arange(66) % 11 > 0
HOLED = np.zeros((66, 7), int)
HOLED[COUNTED] = X
GROUPS = np.full(66, -1)
GROUPS[COUNTED] = np.arange(60) % 3
START = X[:3] + 1

forms = pytest.mark.parametrize(
    "form", [np.asarray, sparse.csr_array, lambda X: da.from_array(X, 20)]
)


@forms
@each_metric
@pytest.mark.parametrize("added", [0, 1])
@pytest.mark.parametrize("steps", [{}, {"smoothing": 0.2, "background": "mean"}])
def test_a_fit_leaves_them_out(form, metric, added, steps, tmp_path):
    rows = HOLED + added * COUNTED[:, None]
    options = {"metric": metric, "init": START, "max_iter": 3, **steps}
    with pytest.warns(SmoothingWarning, match="left out 6 rows with no counts") as caught:
        fit = kmeans(form(rows), 3, **options)
    assert [each.filename for each in caught] == [__file__]
    expected = kmeans(X + added, 3, **options)
    close(fit.centers, expected.centers, 1e-9)
    close(fit.inertia, expected.inertia, 1e-9)
    assert fit.smoothing == expected.smoothing
    labels = np.asarray(fit.labels)
    same(labels[COUNTED], expected.labels)
    same(labels[~COUNTED], [-1] * 6)
    fit.save(tmp_path / "fit.npz")
    same(np.asarray(jeffreys.load(tmp_path / "fit.npz").predict(form(rows))), labels)


@pytest.mark.filterwarnings("ignore::jeffreys.SmoothingWarning")
def test_every_kind_of_fit_labels_them_minus_one():
    many, text = counts(7000, 7), documents(200, 500, length=10)[0]
    for rows in X, many, text:
        rows = rows * (np.arange(len(rows)) % 9 > 0)[:, None]
        found = [
            kmeans(rows, 3, random_state=0).labels,
            kmeans(rows, 3, algorithm="fast", random_state=0).labels,
            jeffreys.kmeans_many([rows] * 4, 3, n_threads=1)[0].labels,
            jeffreys.MiniBatchJeffreysKMeans(3, random_state=0).fit(rows).labels_,
            jeffreys.MiniBatchJeffreysKMeans(3).partial_fit(rows).partial_fit(rows).labels_,
            jeffreys.stability(rows, 3, n_resamples=1).labels,
            jeffreys.choose_k(rows, [2, 3], n_resamples=1).result.labels,
        ]
        for labels in found:
            same(labels < 0, ~rows.any(axis=1))
    assert " 0     1 " in repr(kmeans([[0, 0], [1, 2], [0, 0]], 1))
    assert "stable" in repr(jeffreys.stability(HOLED, 1))


@forms
@pytest.mark.parametrize("steps", [{"smoothing": s} for s in (0.2, "auto")])
@pytest.mark.parametrize("background", [None, "mean"])
def test_centroids_leave_them_out(fallback_too, form, steps, background, rng):
    steps, weights = steps | {"background": background}, rng.random(66)
    for call in jeffreys.frequency_centroid, jeffreys.js_centroid:
        close(call(form(HOLED), **steps), call(X, **steps), 1e-12)
        expected = call(X, weights[COUNTED], labels=GROUPS[COUNTED], **steps)
        for labels in GROUPS, abs(GROUPS):
            close(call(form(HOLED), weights, labels=labels, **steps), expected, 1e-12)
    call, soft = jeffreys.frequency_centroid, rng.random((66, 2))
    got = call(form(HOLED), memberships=soft, full_output=True, **steps)
    expected = call(X, memberships=soft[COUNTED], full_output=True, **steps)
    close(got.centroid, expected.centroid, 1e-12)
    close(got.loss, expected.loss, 1e-11)
    close(call(form(HOLED), memberships=soft, **steps), expected.centroid, 1e-12)
    expected = call(X, labels=GROUPS[COUNTED], **steps)
    close(call(np.stack([HOLED] * 2), labels=GROUPS, **steps), [expected] * 2, 1e-12)


def test_an_accumulator_leaves_them_out():
    expected = jeffreys.frequency_centroid(X, labels=GROUPS[COUNTED], smoothing=0.1)
    for size in 66, 1:
        sums = jeffreys.CentroidAccumulator(smoothing=0.1, n_groups=3)
        for i in range(0, 66, size):
            labels = GROUPS[i : i + size]
            sums.update(HOLED[i : i + size], labels=abs(labels) if i % 2 else labels)
        close(sums.centroid(), expected)


def test_minus_one_is_only_for_them():
    for call in (
        lambda: jeffreys.frequency_centroid(HOLED + 1, labels=GROUPS),
        lambda: jeffreys.frequency_centroid(HOLED, labels=GROUPS, pseudocount=1),
        lambda: jeffreys.CentroidAccumulator(n_groups=3).update(HOLED + 1, labels=GROUPS),
        lambda: jeffreys.Codebook(START).bags(HOLED + 1, GROUPS),
    ):
        with pytest.raises(
            ValueError, match="row 0 has -1, which is only for a row with no counts"
        ):
            call()


def test_with_a_pseudocount_they_are_ordinary_rows():
    options = {"init": START, "max_iter": 3}
    same(kmeans(HOLED, 3, pseudocount=1, **options).labels, kmeans(HOLED + 1, 3, **options).labels)
    same(jeffreys.nearest(HOLED, HOLED, pseudocount=1)[1][~COUNTED, 0], [0] * 6)


@forms
def test_summaries_silhouettes_and_bags_leave_them_out(fallback_too, form):
    groups, book = GROUPS[COUNTED], jeffreys.Codebook(START)
    for labels in GROUPS, abs(GROUPS):
        got, expected = jeffreys.summarize(form(HOLED), labels), jeffreys.summarize(X, groups)
        for name in "clusters", "sizes", "means", "prevalence", "median_totals":
            close(getattr(got, name), getattr(expected, name))
        values = np.asarray(jeffreys.silhouette_samples(form(HOLED), labels))
        same(np.isnan(values), ~COUNTED)
        close(values[COUNTED], jeffreys.silhouette_samples(X, groups), 1e-9)
        close(jeffreys.silhouette_score(form(HOLED), labels), values[COUNTED].mean())
        same(book.bags(form(HOLED), labels).toarray(), book.bags(X, groups).toarray())


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_searches_and_classifiers_cannot_answer_for_them(fallback_too, form):
    index = pickle.loads(pickle.dumps(jeffreys.NeighborIndex(form(HOLED))))
    graph = jeffreys.JeffreysNeighborsTransformer(centered=True).fit(form(HOLED))
    classifier = jeffreys.JeffreysNearestCentroid().fit(form(HOLED), GROUPS)
    same(classifier.classes_, [0, 1, 2])
    for call in (
        *(index.query, graph.transform, jeffreys.Codebook(START).nearest),
        *(classifier.predict, classifier.predict_proba, classifier.decision_function),
        lambda rows: jeffreys.nearest(rows, X, smoothing=0.1),
    ):
        with pytest.raises(ValueError, match=r"X has no counts in row 10, .* pseudocount"):
            call(form(HOLED[1:]))
    expected = np.flatnonzero(COUNTED)[jeffreys.nearest(START, form(X), 60)[1]]
    same(index.query(START, 60)[1], expected)
    same(jeffreys.nearest(START, form(HOLED), 60)[1], expected)
    assert COUNTED[graph.kneighbors(START, 60)[1]].all()
    with pytest.raises(ValueError, match="only 60 rows"):
        index.query(START, 61)


def test_nothing_but_them():
    for call in lambda X: kmeans(X, 1), jeffreys.frequency_centroid, jeffreys.NeighborIndex:
        with pytest.raises(ValueError, match="no counts in any row"):
            call(np.zeros((3, 4)))
