import numpy as np
import pytest
from scipy import sparse
from sklearn.cluster import DBSCAN
from sklearn.manifold import TSNE
from sklearn.neighbors import KNeighborsClassifier, KNeighborsTransformer
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from jeffreys import JeffreysNeighborsTransformer, smooth
from support import all_pairs, close, counts, documents, same

X, TOPICS = documents(400, 30, topics=3, length=300)
J = all_pairs(*[smooth(X, smoothing=0.1)] * 2)


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [JeffreysNeighborsTransformer(), JeffreysNeighborsTransformer(mode="connectivity")]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def assert_same_graph(got, expected):
    assert (type(got), got.shape) == (type(expected), expected.shape)
    same(got.indptr, expected.indptr)
    same(got.indices, expected.indices)
    close(got.data, expected.data, 1e-11)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("mode", ["distance", "connectivity"])
def test_the_graph_is_scikit_learn_s(backend, form, mode):
    ours = JeffreysNeighborsTransformer(4, mode=mode)
    theirs = KNeighborsTransformer(n_neighbors=4, mode=mode, metric="precomputed")
    assert_same_graph(ours.fit_transform(form(X[:300])), theirs.fit_transform(J[:300, :300]))
    assert_same_graph(ours.transform(form(X[300:])), theirs.transform(J[300:, :300]))
    assert_same_graph(ours.kneighbors_graph(mode=mode), theirs.kneighbors_graph(mode=mode))
    assert len(ours.get_feature_names_out()) == ours.n_samples_fit_ == 300


def test_copies_are_neighbours_and_a_row_is_not_its_own():
    model = JeffreysNeighborsTransformer(1).fit([[1, 2]] * 3 + [[2, 1]])
    same(model.kneighbors()[1][:, 0], [1, 0, 0, 0])
    with pytest.raises(ValueError, match=r"asks for 5 rows.*n_samples=4"):
        model.set_params(n_neighbors=4).transform([[1, 2]])
    with pytest.raises(ValueError, match="X has a negative value"):
        model.fit([[1, -2]])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("normalize", [True, False])
def test_a_new_row_with_an_empty_bin_is_smoothed_alone(backend, form, normalize):
    Y, new = counts(400, 8) + 1, counts(40, 8) + np.arange(40)[:, None] % 2
    model = JeffreysNeighborsTransformer(3, normalize=normalize).fit(Y)
    prepared = [smooth(row, smoothing=0.1 * (0 in row), normalize=normalize) for row in new]
    expected = np.sort(all_pairs(prepared, smooth(Y, normalize=normalize)))[:, :3]
    np.testing.assert_allclose(model.kneighbors(form(new))[0], expected, 1e-12, 1e-28)
    same(model.kneighbors(form(new[1:2]))[0], model.kneighbors(form(new))[0][1:2])


def test_it_feeds_a_classifier():
    labels, last = np.arange(400) % 3, KNeighborsClassifier(7, metric="precomputed")
    expected = last.fit(J[:300, :300], labels[:300]).predict(J[300:, :300])
    pipeline = make_pipeline(JeffreysNeighborsTransformer(7), last)
    same(pipeline.fit(X[:300], labels[:300]).predict(X[300:]), expected)


def test_it_feeds_dbscan():
    last = DBSCAN(np.sort(J)[:, 100].min() * 0.99, metric="precomputed")
    expected = last.fit_predict(J)
    assert expected.max() >= 2
    same(make_pipeline(JeffreysNeighborsTransformer(100), last).fit_predict(X), expected)


def test_it_feeds_tsne():
    last = TSNE(metric="precomputed", init="random", perplexity=10, max_iter=300, random_state=0)
    points = make_pipeline(JeffreysNeighborsTransformer(31), last).fit_transform(X)
    assert KNeighborsClassifier().fit(points[::2], TOPICS[::2]).score(points, TOPICS) > 0.95
