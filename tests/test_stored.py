"""What users have stored keeps loading. The files in stored/ are never regenerated."""

import pickle
import pickletools
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

import jeffreys
from support import close, same

# Every stored object saw these rows, with smoothing 0.1 and the first and last as the start.
X = np.array([[9, 1, 0], [8, 2, 1], [7, 0, 2], [1, 2, 9], [0, 3, 8], [2, 1, 7]])
LABELS = [0, 0, 0, 1, 1, 1]
FOLDER = Path(__file__).parent / "stored"
NAMES = ["accumulator", "result", "kmeans", "minibatch"]


def load(name):
    return pickle.loads((FOLDER / f"{name}-format-1.pickle").read_bytes())


@pytest.mark.parametrize("name", NAMES[1:])
def test_models(backend, name):
    model = load(name)
    centres = model.centers if name == "result" else model.cluster_centers_
    close(centres, jeffreys.frequency_centroid(X, labels=LABELS, smoothing=0.1))
    same(model.predict(X), LABELS)


def test_running_sums_go_on(backend):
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


@pytest.mark.parametrize("stored_on", ["python", "baseline", "avx2"])
def test_ufuncs(stored_on):
    stored = load(f"ufuncs-{stored_on}")
    close(stored["lambertw0"](np.e), 1.0)
    close(stored["wrightomega"](1.0), 1.0)


@pytest.mark.parametrize("name", NAMES)
def test_pickles_name_nothing_private(name):
    words = [str(word) for _, word, _ in pickletools.genops(pickle.dumps(load(name)))]
    assert "format_version" in words
    assert [word for word in words if word.startswith("jeffreys")] == ["jeffreys"]


@pytest.mark.parametrize("name", NAMES)
def test_a_newer_format_is_refused(name):
    stored = load(name)
    with pytest.raises(ValueError, match=r"format 99.*upgrade"):
        stored.__setstate__(stored.__getstate__() | {"format_version": 99})
