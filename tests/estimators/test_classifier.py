import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special
from sklearn.utils.estimator_checks import parametrize_with_checks

from jeffreys import JeffreysNearestCentroid, frequency_centroid, positive_centroid, smooth
from support import CHECKS_WITH_BLANK_ROWS, all_pairs, close, documents, same


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [JeffreysNearestCentroid(), JeffreysNearestCentroid(pseudocount=0.01)],
    expected_failed_checks=lambda model: {
        "check_decision_proba_consistency": "it feeds negative data",
        **({} if model.pseudocount else CHECKS_WITH_BLANK_ROWS),
    },
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("kind", ["frequency", "positive"])
def test_it_classifies_by_exact_centroids(fallback_too, form, kind, rng):
    (X, topics), names, weights = (
        documents(300, 40, length=4),
        np.array(list("abcd")),
        rng.random(300),
    )
    model = JeffreysNearestCentroid(centroid=kind).fit(form(X), names[topics], weights)
    centroid = frequency_centroid if kind == "frequency" else positive_centroid
    close(model.centroids_, centroid(X, weights, labels=topics, smoothing="auto"))
    steps = {"smoothing": model.smoothing_, "background": model.background_}
    direct = all_pairs(smooth(X, **steps, normalize=kind == "frequency"), model.centroids_)
    same(model.predict(form(X)), names[direct.argmin(axis=1)])
    close(model.decision_function(form(X)), -direct, 1e-9)
    assert model.score(form(X), names[topics]) > 0.8


def test_new_rows_with_an_empty_bin_and_classes_with_no_weight():
    X, y = [[9, 1], [8, 2], [2, 8], [1, 9], [9, 1]], [3, 3, 5, 5, 1]
    model = JeffreysNearestCentroid().fit(X, y, [1, 1, 1, 1, 0])
    same(model.classes_, [3, 5])
    same(model.predict([[10, 0], [0, 3], [9, 1]]), [3, 5, 3])
    with pytest.raises(ValueError, match="empty bin"):
        model.set_params(smoothing=0).fit(X, y).predict([[10, 0]])
    with pytest.raises(ValueError, match="each of the 5 rows of X; got 4"):
        model.fit(X, y[:4])


def test_a_second_fit_on_a_frame_gives_no_warning():
    frame, model = pd.DataFrame({"a": [9, 1], "b": [1, 9]}), JeffreysNearestCentroid()
    assert model.fit(frame, [0, 1]).fit(frame, [1, 0]).predict(frame).tolist() == [1, 0]


@pytest.mark.parametrize("n", [600, 6000])  # the second is sampled
def test_probabilities_are_calibrated(n):
    X, topics = documents(n + 3000, 40, topics=5, length=1)
    model = JeffreysNearestCentroid().fit(X[:n], topics[:n])
    chances = model.predict_proba(X[n:])
    close(chances, special.softmax(model.decision_function(X[n:]) / model.temperature_, 1), 1e-11)
    same(chances.argmax(axis=1), model.predict(X[n:]))
    accuracy = model.score(X[n:], topics[n:])
    assert accuracy < 0.97
    assert abs(chances.max(axis=1).mean() - accuracy) < 0.03


def test_probabilities_where_the_rows_say_all_or_nothing():
    def chances(X, y, **options):
        return JeffreysNearestCentroid(**options).fit(X, y).predict_proba(X)

    close(chances([[9, 1]] * 49 + [[1, 9]] * 49, np.arange(98) // 49)[0], [0.99, 0.01], 1e-9)
    same(chances([[1, 2]] * 2, [0, 1]), np.full((2, 2), 0.5))
    huge = np.array([[9, 1], [1, 9]]) * 1e270
    close(chances(huge, [0, 1], centroid="positive")[0], [0.75, 0.25], 1e-9)
    assert chances(np.float32([[9, 1], [1, 9]]), [0, 1]).dtype == np.float32
