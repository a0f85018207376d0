import pickle
from functools import cache

import numpy as np
import pytest

import exact
import jeffreys
from jeffreys import _backend
from support import close, same

NAMES = ["lambertw0", "wrightomega"]
LARGEST = np.finfo(float).max


def beside(*cutoffs):
    values = np.array(cutoffs, float)
    return np.r_[np.nextafter(values, -np.inf), values, np.nextafter(values, np.inf)]


@cache
def sample(region):
    uniform = np.random.default_rng(1).uniform
    x = {
        "positive": np.r_[
            10 ** uniform(-323, 308, 1500),
            10 ** uniform(-3, 3, 4000),
            beside(1e-20, 0.01, np.log(2) / 2**0.5, 1, np.e, 2.0**-1022),
            5e-324,
            LARGEST,
        ],
        "negative": np.r_[
            -uniform(0, 1 / np.e, 3000),
            -(10 ** uniform(-320, -1, 500)),
            -1 / np.e + 10 ** uniform(-16, -1, 1000),
            beside(-0.25, -0.01, -1e-20),
            np.nextafter(-1 / np.e, 0),
        ],
        "omega": np.r_[
            uniform(-750, 750, 1500),
            uniform(-8, 8, 3000),
            10 ** uniform(2, 308, 500),
            beside(700, 2, 1, 0, -708.4),
            LARGEST,
        ],
    }[region]
    return x, [*map(exact.wrightomega if region == "omega" else exact.lambertw0, x)]


@pytest.mark.parametrize(("region", "ulps"), [("positive", 2), ("negative", 4), ("omega", 4)])
def test_against_mpmath_and_the_fallback(backend, region, ulps, on_fallback):
    x, expected = sample(region)
    name = NAMES[region == "omega"]
    got = getattr(_backend.kernels, name)(x)
    assert exact.worst_ulps(got, expected) <= ulps
    with on_fallback():
        assert exact.worst_ulps(got, exact.numbers(getattr(_backend.kernels, name)(x))) <= 2 * ulps


@pytest.mark.parametrize("name", NAMES)
def test_float32(backend, name, rng):
    x = np.r_[10 ** rng.uniform(-44, 38, 300), -rng.uniform(0, 0.3678, 300)].astype(np.float32)
    got = getattr(_backend.kernels, name)(x)
    assert got.dtype == np.float32
    assert exact.worst_ulps(got, [*map(getattr(exact, name), x)]) <= 1


def test_edges_of_the_range(backend):
    w0, omega = _backend.kernels.lambertw0, _backend.kernels.wrightomega
    assert w0(-np.exp(-1)) == w0(np.float32(-np.exp(-1))) == -1
    assert np.isnan(w0([-0.4, -np.inf, -1e300, np.nextafter(-np.exp(-1), -1)])).all()
    close(w0([-0.36787944, LARGEST]), [-0.9999201984841515, 703.2270331047702], 4e-16)
    kept = np.array([3e-320, 0.0, -0.0, np.nan, np.inf])
    assert w0(kept).tobytes() == kept.tobytes()
    same(omega([-np.inf, -LARGEST, -800, np.inf, np.nan]), [0, 0, 0, np.inf, np.nan])


@pytest.mark.parametrize("name", NAMES)
def test_neighbors_and_position_do_not_matter(backend, name, rng):
    function = getattr(_backend.kernels, name)
    x = np.r_[sample("positive")[0][::20], sample("negative")[0][::20], np.nan, np.inf, -1, 800]
    x = rng.permutation(x)
    alone = np.array([function(value) for value in x])
    for part in slice(None), slice(3, None), slice(None, None, -1), slice(1, 300, 7):
        same(function(x[part]), alone[part])


@pytest.mark.parametrize("name", NAMES)
def test_out_where_and_broadcasting(backend, name):
    function, x = getattr(_backend.kernels, name), np.arange(1.0, 601)
    expected, out = function(x), np.full((2, 600), -7.0)
    assert function(x, out=out, where=x > 2) is out
    same(out, [np.where(x > 2, expected, -7)] * 2)
    same(function(x, out=x), expected)
    for dtype in "int8", "uint16", "int64", "float16", "bool", ">f8":
        same(function(np.ones(1, dtype)), expected[:1])
    with pytest.raises(TypeError):
        function(1j)


def test_they_are_real_ufuncs(compiled):
    for name in NAMES:
        assert isinstance(getattr(_backend.kernels, name), np.ufunc)
    assert pickle.loads(pickle.dumps(jeffreys.lambertw0)) is jeffreys.lambertw0
