import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import jeffreys
from jeffreys import _backend
from support import METRICS, close, counts, hard_rows, patches, python, same


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outside")
    shutil.copy(Path(__file__).with_name("outside_user.pyx"), folder)
    # An editable install keeps the .pxd in the source tree, which is not on sys.path.
    parent = Path(jeffreys.__file__).parents[1]
    python(
        "-m",
        "Cython.Build.Cythonize",
        "-i",
        "outside_user.pyx",
        cwd=folder,
        PYTHONPATH=str(parent),
        CFLAGS="-O0",
    )
    return folder


@pytest.fixture
def outside(folder, compiled):
    """Run (function, *arguments) in a new process, because the API binds its backend at import."""

    def run(*calls):
        (folder / "calls").write_bytes(pickle.dumps(calls))
        script = """
import outside_user, pathlib, pickle
file = pathlib.Path("calls")
calls = pickle.loads(file.read_bytes())
file.write_bytes(pickle.dumps([getattr(outside_user, name)(*rest) for name, *rest in calls]))
"""
        python("-c", script, cwd=folder, JEFFREYS_BACKEND=compiled)
        return pickle.loads((folder / "calls").read_bytes())

    return run


def test_values(outside, rng):
    x, X, weights = rng.uniform(-0.3, 900, 601), counts(200, 13).astype(float), rng.random(200)
    special, divergence, positive, frequency = outside(
        ("special", x),
        ("divergence", X[0] + 1, X[1] + 1),
        ("centroid", X, weights, False, 0.1),
        ("centroid", X, weights, True, 0.1),
    )
    same(special, [_backend.kernels.lambertw0(x), _backend.kernels.wrightomega(x)] * 2)
    assert divergence == ("ok", jeffreys.divergence(X[0] + 1, X[1] + 1))
    close(positive[1], jeffreys.positive_centroid(X, weights, smoothing=0.1))
    close(frequency[1], jeffreys.frequency_centroid(X, weights, smoothing=0.1))


def test_error_codes(outside):
    def centroid(X, weights, smoothing=0):
        return "centroid", np.array(X, float), np.array(weights, float), True, smoothing

    good, gap, ones = patches(3, 2), np.array([[0.0, 1], [1, 1], [2, 1]]), np.ones(3)
    cases = [
        ("bad value", ("divergence", np.ones(2), -np.ones(2))),
        ("bad value", centroid([[1, np.nan]], [1])),
        ("bad value", centroid([[0, 0]], [1])),
        ("bad argument", centroid([[1, 2]], [-1])),
        ("bad argument", centroid([[1, 2]], [1], 1.5)),
        ("empty bin", centroid([[1, 2], [0, 1]], [1, 1])),
        ("ok", centroid([[0, 2], [0, 1]], [1, 1])),
        ("no weight", centroid([[1, 2]], [0])),
        ("overflow", centroid([[1, 2], [1, 2]], [1e308, 1e308])),
        ("bad argument", ("any_divergence", np.ones(2), np.ones(2), len(METRICS))),
        ("bad value", ("any_divergence", np.ones(2, "f"), -np.ones(2, "f"), 1)),
        ("bad value", ("assign", good, -good, 0, 0)),
        ("bad value", ("assign", good, good * [[1], [0], [1]], 0, 0)),
        ("bad value", ("assign", good * np.nan, good, 0, 0)),
        ("bad value", ("assign", good * 0, good, 3, 0)),
        ("bad argument", ("assign", good, good, 0, 1)),
        ("empty bin", ("assign", gap, good, 0, 0)),
        ("empty bin", ("assign", good, gap[:1], 1, 0)),
        ("ok", ("assign", gap, gap, 0, 0)),
        ("bad argument", ("group_centroids", good, np.array([0, 1, 2], "i"), ones, 2)),
        ("bad argument", ("fit", good[:2], ones, good, 0, 0)),
        ("bad argument", ("fit", good, ones, good, 2, 0)),
        ("bad argument", ("fit", good, ones, good, 4, 0)),
        ("bad argument", ("fit", good, -ones, good, 0, 0)),
        ("no weight", ("fit", good, 0 * ones, good, 0, 0)),
        ("bad value", ("fit", good * np.inf, ones, good, 0, 0)),
        ("empty bin", ("fit", gap, ones, good, 1, 0)),
        ("empty bin", ("fit", good, ones, gap, 0, 0)),
    ]
    codes, calls = zip(*cases, strict=True)
    assert tuple(code for code, *_ in outside(*calls)) == codes


def test_codebooks_and_divergences(outside):
    cases = [
        (X, patches(3000, 40)[-k:], number, smoothing)
        for number in range(len(METRICS))
        for k in (6, 900)
        for X, smoothing in [
            (counts(400, 40).astype(float), 0.1),
            (counts(400, 40).astype(np.float32), 0.1),
            (hard_rows("below float32", 50, 40), 0),
        ]
    ]
    pairs = [("any_divergence", X[0] + 1, X[1] + 1, number) for X, _, number, _ in cases]
    found = outside(*(("assign", *case) for case in cases), *pairs)
    for i, (X, centers, number, smoothing) in enumerate(cases):
        metric, (code, labels, values) = METRICS[number], found[i]
        expected = jeffreys.Codebook(centers, metric=metric, smoothing=smoothing).nearest(X)
        assert code == "ok"
        same(labels, expected[1][:, 0])
        close(values, expected[0][:, 0])
        p, q = (X[:2] + 1).astype(float)
        assert found[len(cases) + i] == ("ok", jeffreys.divergence(p, q, metric=metric))


def test_sums_of_a_block_and_whole_fits(outside, rng):
    X, labels, weights = counts(500, 13), rng.integers(4, size=500, dtype="i"), rng.random(500) * 99
    bad = X.astype(float)
    bad[-1, -1] = -1
    cases = [(dtype, number) for dtype in "df" for number in (0, 1, 3)]
    refused, *found = outside(
        ("group_centroids", bad, labels, weights, 4),
        *(("group_centroids", X.astype(dtype), labels, weights, 4) for dtype in "df"),
        *(("fit_in_threads", X.astype(t), weights, X[:9] + 1, number, 0.1) for t, number in cases),
    )
    assert refused[0] == "bad value"
    assert not refused[1].any()
    for _, centers in found[:2]:
        close(centers, jeffreys.frequency_centroid(X, weights, labels=labels, smoothing=0.1))
    for (dtype, number), fits in zip(cases, found[2:], strict=True):
        options = {"metric": METRICS[number], "init": X[:9] + 1, "smoothing": 0.1}
        fit = jeffreys.kmeans(X.astype(dtype), 9, weights, **options)
        for code, centers, labels, loss, n_iter in fits:
            assert (code, loss, n_iter) == ("ok", fit.inertia, fit.n_iter)
            same(centers, fit.centers)
            same(labels, fit.labels)
