"""What users have stored keeps loading. The files in stored/ are never regenerated."""

import pickle
import pickletools
from operator import attrgetter

import numpy as np
import pandas as pd
import pytest

import jeffreys
from jeffreys import _backend
from support import ROOT, close, python, same

# Every stored object saw these rows, with smoothing 0.1 and the first and last as the start.
X = np.array([[9, 1, 0], [8, 2, 1], [7, 0, 2], [1, 2, 9], [0, 3, 8], [2, 1, 7]])
LABELS = [0, 0, 0, 1, 1, 1]
FOLDER = ROOT / "tests/stored"
NAMES = ["accumulator", "result", "kmeans", "minibatch"]


def load(name, version=1):
    return pickle.loads((FOLDER / f"{name}-format-{version}.pickle").read_bytes())


@pytest.mark.parametrize("version", [1, 2])
def test_objects_with_named_bins_and_no_smoothing(version):
    # They saw these rows with the default smoothing, and the first and last as the start.
    rows = pd.DataFrame([[9, 1, 1], [8, 2, 1], [1, 2, 9], [1, 3, 8]], columns=list("abc"))
    stored, turned = load("named", version), rows[list("cab")]
    same(stored["result"].predict(turned), [0, 0, 1, 1])
    close(stored["accumulator"].update(turned).centroid(), jeffreys.frequency_centroid(rows))
    gaps = pd.DataFrame([[0, 0, 5], [5, 0, 0]], columns=list("abc"))
    for name in "kmeans", "minibatch":
        same(stored[name].predict(gaps), [1, 0])
        with pytest.raises(ValueError, match="same order"):
            stored[name].predict(turned)
    if version == 1:  # it does not say whether its 0 was asked for
        with pytest.raises(ValueError, match="empty bin"):
            stored["result"].predict(gaps)
    else:
        same(stored["result"].predict(gaps), [1, 0])
    stored["minibatch"].cluster_centers_ = stored["minibatch"].cluster_centers_[::-1]
    same(stored["minibatch"].partial_fit(rows).labels_, [1, 1, 0, 0])


@pytest.mark.parametrize("name", NAMES[1:])
def test_models(name):
    model = load(name)
    centers = model.centers if name == "result" else model.cluster_centers_
    close(centers, jeffreys.frequency_centroid(X, labels=LABELS, smoothing=0.1))
    same(model.predict(X), LABELS)


def test_a_model_file_and_the_objects_that_search():
    rows = pd.DataFrame(X, columns=list("abc"))
    result = jeffreys.load(FOLDER / "model-format-2.npz")
    close(result.centers, jeffreys.frequency_centroid(X, labels=LABELS, smoothing=0.1))
    same(result.predict(rows[list("cab")]), LABELS)
    stored = load("searches", 2)
    same(stored["classifier"].predict(rows), LABELS)
    values, indices = jeffreys.nearest(X, X, 2, normalize=True, smoothing=0.1)
    same(stored["index"].query(rows[list("cab")], 2)[1], indices)
    close(stored["transformer"].transform(rows).data, values.ravel())


def test_an_accumulator_with_keys():
    # It saw these rows, and one of another key that was subtracted again. Then it decayed by 0.9.
    rows = pd.DataFrame([[1, 9], [8, 2], [0, 4]], columns=["dark", "light"])
    sums = load("keys", 7)
    assert sums.keys == ["ann", ("bob", 2)]
    close(sums.to_frame()[list(rows)], jeffreys.frequency_centroid(rows, labels=[0, 0, 1]))
    sums -= jeffreys.CentroidAccumulator().update(rows[1:], keys=sums.keys) * 0.9
    close(sums.centroid(), [[0.1, 0.9]])


def test_objects_with_a_background():
    # They had background="mean", or that array, and no bins' labels.
    mean, stored = (X / X.sum(axis=1, keepdims=True)).mean(axis=0), load("background", 3)
    options = {"smoothing": 0.1, "background": mean}
    centers = jeffreys.frequency_centroid(X, labels=LABELS, **options)
    for result in stored["result"], jeffreys.load(FOLDER / "model-format-3.npz"):
        close(result.background, mean)
        close(result.centers, centers)
        same(result.predict(X), LABELS)
    expected = jeffreys.divergence(jeffreys.smooth(X, **options)[:, None], centers)
    for name in "kmeans", "minibatch":
        close(stored[name].transform(X), expected, 1e-9)
    close(stored["classifier"].background_, mean)
    values, _ = jeffreys.nearest(X[:3], X, 2, normalize=True, **options)
    close(stored["index"].query(X[:3], 2)[0], values)
    close(stored["transformer"].transform(X[:3]).data, values.ravel())
    close(stored["accumulator"].update(X).centroid(), jeffreys.frequency_centroid(X, **options))


def test_objects_with_a_metric():
    stored, y = load("metrics", 4), jeffreys.smooth(X, smoothing=0.1)
    centers = jeffreys.js_centroid(y, labels=LABELS)
    for result in stored["result"], jeffreys.load(FOLDER / "model-format-4.npz"):
        assert result.metric == "jensen-shannon"
        close(result.centers, centers)
        same(result.predict(X), LABELS)
    close(stored["kmeans"].transform(X), jeffreys.js_divergence(y[:, None], centers), 1e-9)
    means = y.reshape(2, 3, 3).mean(axis=1)
    close(stored["minibatch"].transform(X), jeffreys.kl_divergence(y[:, None], means), 1e-9)
    close(stored["minibatch"].partial_fit(X).cluster_centers_, means)


def test_a_codebook_and_an_accumulator_with_groups():
    stored = load("inner-loop", 5)
    same(stored["codebook"].predict(pd.DataFrame(X, columns=list("abc"))[list("cab")]), LABELS)
    expected = jeffreys.frequency_centroid(X, [2, 1, 1, 1, 1, 1], labels=LABELS, smoothing=0.1)
    close(stored["accumulator"].update(X[:1], labels=[0]).centroid(), expected)
    same(jeffreys.load(FOLDER / "model-format-5.npz").predict(X), LABELS)
    assert paths_in(pickle.dumps(stored)) == {"jeffreys"}
    assert load("accumulator").n_groups is None


def test_summaries_centered_neighbors_and_probabilities():
    stored = load("reading", 6)
    close(stored["summary"].means, jeffreys.summarize(X, LABELS).means)
    assert stored["summary"].to_frame(1)["bin"].tolist() == ["a", "c"]
    assert stored["stability"].labels.tolist() == stored["choice"].result.labels.tolist() == LABELS
    centered = jeffreys.JeffreysNeighborsTransformer(1, centered=True, smoothing=0.1)
    close(stored["transformer"].transform(X).data, centered.fit_transform(X).data, 1e-11)
    classifier = jeffreys.JeffreysNearestCentroid(smoothing=0.1).fit(X, LABELS)
    close(stored["classifier"].predict_proba(X), classifier.predict_proba(X), 1e-9)
    same(jeffreys.load(FOLDER / "model-format-6.npz").predict(X), LABELS)
    assert paths_in(pickle.dumps(stored)) == {"jeffreys"}
    older = load("searches", 2)
    assert (older["classifier"].temperature_, older["transformer"].centered) == (1, False)


def test_objects_with_automatic_smoothing():
    # They had default options, and the fit's rows ended with one that has no counts.
    stored = load("auto", 7)
    new = pd.DataFrame([[5, 0, 0], [0, 0, 1], [4, 1, 1]], columns=list("abc"))
    fresh = jeffreys.kmeans(X, 2, init=X[[0, 5]] + 0.5)
    for result in stored["result"], jeffreys.load(FOLDER / "model-format-7.npz"):
        same(result.labels, [*LABELS, -1])
        close(result.codebook().transform(new), fresh.codebook().transform(new), 1e-9)
    for name in "codebook", "kmeans", "minibatch":
        close(stored[name].transform(new), fresh.codebook().transform(new), 1e-9)
    same(stored["classifier"].predict(new), [0, 1, 0])
    values, _ = jeffreys.nearest(new, X, 2)
    close(stored["index"].query(new, 2)[0], values, 1e-9)
    transformer = jeffreys.JeffreysNeighborsTransformer(1).fit(X)
    close(stored["transformer"].transform(new).data, transformer.transform(new.values).data, 1e-9)
    close(stored["summary"].means, jeffreys.summarize(X, LABELS).means)
    assert paths_in(pickle.dumps(stored)) == {"jeffreys"}


def test_objects_that_take_logits():
    # They saw X - 5 in bfloat16, and the softmax of its first and last rows as the start.
    stored, logits = load("logits", 7), X - 5
    for name in "result", "codebook", "kmeans":
        same(stored[name].predict(logits), LABELS)
    same(stored["index"].query(logits)[1][:, 0], np.arange(6))
    expected = jeffreys.frequency_centroid(logits, input="logits")
    close(stored["accumulator"].update(logits).centroid(), expected)
    assert paths_in(pickle.dumps(stored)) == {"jeffreys"}
    assert load("result").input == load("kmeans").input == load("accumulator").input == "histograms"


def test_an_older_fit_smooths_a_new_row_by_its_own_need():
    result = load("named", 2)["result"]
    rows = [[9000, 900, 0], [1, 0, 0]]
    close(result.codebook().transform(rows), jeffreys.Codebook(result.centers).transform(rows))


@pytest.mark.parametrize(("name", "version"), [("reading", 6), ("auto", 7)])
def test_a_stored_summary_plots(name, version):
    assert load(name, version)["summary"].plot().axes


def test_another_cpu_gives_the_same_labels(fallback_too):
    # Each model is stored beside the labels that it gave to these rows, on avx2.
    rows, stored = np.random.RandomState(0).randint(0, 30, (3000, 12)) ** 2 // 20, load("x86-64", 6)
    index, labels = stored.pop("index")
    same(index.query(rows, 1)[1][:, 0], labels)
    stored["file"] = jeffreys.load(FOLDER / "x86-64-format-6.npz"), stored["jeffreys"][1]
    for model, labels in stored.values():
        same(model.predict(rows), labels)


def test_older_objects_are_under_j_with_no_background():
    assert load("result").background is None
    assert jeffreys.load(FOLDER / "model-format-2.npz").background is None
    searches = load("searches", 2)
    for model in load("kmeans"), load("minibatch"), searches["classifier"], searches["transformer"]:
        assert model.get_params()["background"] is model.background_ is None
    newer = load("background", 3)
    files = [jeffreys.load(FOLDER / f"model-format-{version}.npz") for version in (2, 3)]
    assert {result.metric for result in (load("result"), newer["result"], *files)} == {"jeffreys"}
    for model in load("kmeans"), load("minibatch"), newer["kmeans"], newer["minibatch"]:
        assert model.get_params()["metric"] == "jeffreys"
    assert searches["transformer"].get_params()["metric"] == "jeffreys"


def test_running_sums_go_on():
    weights = [2, 1, 1, 1, 1, 1]
    expected = jeffreys.frequency_centroid(X, weights, smoothing=0.1)
    close(load("accumulator").update(X[:1]).centroid(), expected)
    expected = jeffreys.frequency_centroid(X, weights, labels=LABELS, smoothing=0.1)
    close(load("minibatch").partial_fit(X[:1]).cluster_centers_, expected)


def test_a_centroid_result():
    got = load("centroid-result")
    expected = jeffreys.frequency_centroid(X, smoothing=0.1, full_output=True)
    assert vars(got).keys() == vars(expected).keys()
    for field in "centroid", "loss", "multiplier", "bound":
        close(getattr(got, field), getattr(expected, field))
    assert got.converged is True


@pytest.mark.parametrize(("name", "count"), [("functions", 9), ("methods", 6)])
def test_functions(name, count):
    stored = load(name)
    assert len(stored) == count
    for path, function in stored.items():
        assert function is attrgetter(path)(jeffreys)


@pytest.mark.parametrize("stored_on", ["python", "baseline", "avx2", "avx512"])
def test_ufuncs(stored_on):
    stored = load(f"ufuncs-{stored_on}")
    close(stored["lambertw0"](np.e), 1.0)
    close(stored["wrightomega"](1.0), 1.0)


def test_a_stored_ufunc_runs_on_the_backend_in_use():
    # The backend that stored it may need instructions that this CPU lacks.
    script = """
import pickle, sys
stored = pickle.load(open(sys.argv[1], "rb"))
import jeffreys
print(stored["lambertw0"] is jeffreys.lambertw0, [m for m in sys.modules if "_native.k" in m])
"""
    done = python("-c", script, FOLDER / "ufuncs-avx512-format-1.pickle", JEFFREYS_BACKEND="python")
    assert done.stdout.strip() == "True []"


def paths_in(pickled):
    words = [str(word).split(":")[0] for _, word, _ in pickletools.genops(pickled)]
    return {word for word in words if word.startswith("jeffreys")}


@pytest.mark.parametrize("name", [*NAMES, "centroid-result", "functions"])
def test_new_pickles_name_nothing_private(name):
    pickled = pickle.dumps(load(name))
    assert paths_in(pickled) == {"jeffreys"}
    assert (b"format_version" in pickled) == (name in NAMES)


@pytest.mark.parametrize("name", _backend.available)
def test_new_pickles_of_ufuncs_name_no_backend(name):
    script = """
import pickle
from jeffreys import lambertw0, wrightomega
print(pickle.dumps([lambertw0, wrightomega]).hex())
"""
    pickled = bytes.fromhex(python("-c", script, JEFFREYS_BACKEND=name).stdout)
    assert paths_in(pickled) == {"jeffreys"}
    assert pickle.loads(pickled) == [jeffreys.lambertw0, jeffreys.wrightomega]


@pytest.mark.parametrize("name", NAMES)
def test_a_newer_format_is_refused(name):
    stored = load(name)
    with pytest.raises(ValueError, match=r"format 99.*upgrade"):
        stored.__setstate__(stored.__getstate__() | {"format_version": 99})
