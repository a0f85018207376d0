"""Every public function takes every kind of input, and refuses bad ones by name."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import jeffreys
from support import close, counts, same

CALLS = {
    "positive": jeffreys.positive_centroid,
    "frequency": jeffreys.frequency_centroid,
    "weighted": lambda X: jeffreys.positive_centroid(X, np.arange(np.shape(X)[0])),
    "smooth": jeffreys.smooth,
    "divergence": lambda X: jeffreys.divergence(X, GOOD[::-1].astype("f")),
    "pairwise": jeffreys.pairwise_divergences,
    "nearest": lambda X: jeffreys.nearest(X, X, 3)[0],
    "kmeans": lambda X: jeffreys.kmeans(X, 3, random_state=0).centers,
    "accumulator": lambda X: jeffreys.CentroidAccumulator().update(X).centroid(),
}
calls = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
GOOD = counts(41, 11) // 9 + 1


def unaligned(X):
    return np.frombuffer(b"\0" + X.tobytes(), X.dtype, offset=1).reshape(X.shape)


@calls
def test_dtypes_and_layouts(backend, call, tmp_path):
    X = GOOD.astype(float)
    expected = call(X)
    np.save(tmp_path / "rows.npy", X)
    inputs = [
        *(X.astype(code) for code in [*"bBhHiIlLqQegO", ">f8", ">i4", ">f2", ">u2"]),
        *(np.asfortranarray(X), np.repeat(X, 2, axis=1)[:, ::2], X[::-1].copy()[::-1]),
        *(unaligned(X), X.tolist(), pd.DataFrame(X), pd.DataFrame(GOOD).astype("Int64")),
        *(np.ma.masked_array(X), np.load(tmp_path / "rows.npy", mmap_mode="r")),
    ]
    for given in inputs:
        got = np.asarray(call(given))
        assert got.dtype == np.float64
        close(got, expected, 1e-14)
        same(given, GOOD)
    for given in X.astype("<f4"), X.astype(">f4"), unaligned(X.astype("f")):
        assert call(given).dtype == np.float32
        close(call(given), expected, 1e-6)


@calls
@pytest.mark.parametrize(
    ("form", "value", "word"),
    [
        (np.asarray, -1, "negative"),
        (np.asarray, np.nan, "NaN"),
        (np.asarray, np.inf, "inf"),
        (np.float32, np.nan, "NaN"),
        (np.float32, -np.inf, "inf"),
        (sparse.csr_array, -1, "negative"),
        (sparse.csr_array, np.inf, "inf"),
    ],
)
def test_bad_values(backend, call, form, value, word):
    for row, bin in (0, 0), (17, 5), (40, 10):
        X = GOOD.astype(float)
        X[row, bin] = X[40, 10] = value
        with pytest.raises(ValueError, match=f"[XYp] has .*{word}.* row {row}, bin {bin}[.]"):
            call(form(X))


@calls
def test_bad_kinds(call):
    for given, word in (GOOD + 0j, "complex"), (GOOD.astype(str), "text"), ([[1, None]], "None"):
        with pytest.raises(TypeError, match=word):
            call(given)
    with pytest.raises(ValueError, match="masked entry at row 0, bin 3"):
        call(np.ma.masked_where(np.arange(GOOD.size).reshape(GOOD.shape) == 3, GOOD))
    with pytest.raises(ValueError, match="bins"):
        call(np.ones((4, 0)))


def test_errors_carry_their_place_as_fields():
    X = np.ones((2, 3, 4))
    X[1, 2, 3] = -1
    for call, fields in [
        (lambda: jeffreys.positive_centroid(X), ("X", 2, 3, (1,))),
        (lambda: jeffreys.nearest(X[0], X[1]), ("Y", 2, 3, ())),
        (lambda: jeffreys.kmeans(X[0], 1, X[1, :, 3]), ("weights", 2, None, ())),
        (lambda: jeffreys.kmeans(X[0], 3, init=X[1]), ("init", 2, 3, ())),
        (lambda: jeffreys.frequency_centroid([[1, 1], [1, 0]]), ("X", 1, 1, ())),
    ]:
        with pytest.raises(ValueError, match=fields[0]) as caught:
            call()
        for error in caught.value, pickle.loads(pickle.dumps(caught.value)):
            assert (error.argument, error.row, error.bin, error.batch) == fields
            assert str(error) == str(caught.value)


def test_a_bad_value_is_found_in_any_block(backend):
    X = np.ones((300_000, 16), np.float32)
    X[299_001, 7] = -1e-30
    with pytest.raises(ValueError, match="row 299001, bin 7"):
        jeffreys.frequency_centroid(X, pseudocount=1, n_threads=2)
    with pytest.raises(ValueError, match=r"batch \(299,\), row 1, bin 7"):
        jeffreys.positive_centroid(X.reshape(300, 1000, 16))


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        ([1, 2], {}, "2-D"),
        ([[1, 2], [1]], {}, "rectangular"),
        (np.ones((0, 2)), {}, "no rows"),
        ([[1, 2]], {"method": "newton"}, "method"),
        ([[1, 2]], {"weights": [0]}, "weights must not all be zero"),
        ([[1, 2]], {"labels": [-1]}, "labels"),
        ([[1, 2]], {"labels": [0.5]}, "labels must be integers"),
        ([[1, 2]], {"labels": [0, 1]}, "one entry for each row"),
        ([[1, 2]], {"labels": [2**30]}, "labels reach"),
    ],
)
def test_bad_shapes_and_options(X, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jeffreys.frequency_centroid(X, **options)


def test_strict_floating_point_settings_do_not_matter(fallback_too):
    X = [[1e-300, 1, 0], [1, 1e-320, 0], [1e200, 1, 0]]
    expected = jeffreys.positive_centroid(X), jeffreys.pairwise_divergences(X)
    with np.errstate(all="raise"):
        same(jeffreys.positive_centroid(X), expected[0])
        same(jeffreys.pairwise_divergences(X), expected[1])
        assert len(set(jeffreys.kmeans(X, 2, centroid="positive", smoothing=0).labels)) == 2


@pytest.mark.slow
def test_more_than_two_billion_values(compiled):
    # Overlapping rows give offsets past 2**31 without the memory; untouched pages stay unmapped.
    memory = np.zeros(2**31 + 2**20, np.uint8)
    memory[2**31 :] = 3
    X = np.lib.stride_tricks.as_strided(memory, (3, 4), (2**30, 1))
    close(jeffreys.positive_centroid(X, [0, 0, 1]), [3.0] * 4)
    X = np.broadcast_to(np.arange(1, 257, dtype=float), (2**23 + 1, 256))
    close(jeffreys.positive_centroid(X), X[0])


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, lambda X: X.astype(">f2")])
def test_every_float16(backend, form):
    X = np.arange(1, 0x7C00, dtype=np.uint16).view(np.float16)[: 857 * 37].reshape(-1, 37)
    same(jeffreys.smooth(form(X), normalize=False), X.astype(float))
    centers = X[::100].astype(float)
    same(
        jeffreys.predict(form(np.tile(X, (9, 1))), centers),
        np.tile(jeffreys.predict(X.astype(float), centers), 9),
    )
    for bad in np.inf, np.nan, -1e-7:
        with pytest.raises(ValueError, match="row 0, bin 0"):
            jeffreys.smooth(form(np.full((1, 20), bad, np.float16)))
