import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import jeffreys
from jeffreys import _backend
from support import close, counts, python, same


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
    ]
    codes, calls = zip(*cases, strict=True)
    assert tuple(code for code, _ in outside(*calls)) == codes
