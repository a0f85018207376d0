"""Accumulators with keys: how groups appear, merge, leave and decay."""

import copy
import pickle
from datetime import datetime

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import exact
from jeffreys import CentroidAccumulator, _backend, frequency_centroid, positive_centroid
from jeffreys._utils.threads import current_team
from support import close, counts, forms, matrices, patches, peak_and_result, same

ROWS = np.array([[1, 9], [8, 2], [5, 5], [3, 4]])
NAMES = ["bob", "ann", "bob", "cy"]


def of(X, keys=None, weights=None, **settings):
    return CentroidAccumulator(**settings).update(X, weights, keys=keys)


def assert_holds(sums, X, keys, weights=None, rtol=1e-13):
    """Compare each key with a centroid of its rows alone."""
    keys = np.asarray(keys)
    weights = np.ones(len(X)) if weights is None else weights
    assert sorted(sums.keys) == sorted(set(keys[weights > 0]))
    function = frequency_centroid if sums.normalize else positive_centroid
    settings = {"smoothing": sums.smoothing, "pseudocount": sums.pseudocount}
    expected = [function(X[keys == key], weights[keys == key], **settings) for key in sums.keys]
    close(sums.centroid(), expected, rtol)


COLUMNS = {
    "list": list,
    "iterator": iter,
    "NumPy": np.array,
    "NumPy objects": lambda keys: np.array(keys, object),
    "NumPy scalars": lambda keys: list(np.array(keys)),
    "pandas": pd.Series,
    "pandas index": pd.Index,
    "pandas frame": lambda keys: pd.DataFrame({"key": keys}),
    "pandas on Arrow": lambda keys: pd.Series(keys).convert_dtypes(dtype_backend="pyarrow"),
    "pandas nullable": lambda keys: pd.Series(keys).convert_dtypes(),
    "categorical": pd.Categorical,
    "Arrow": pa.array,
    "Arrow chunks": lambda keys: pa.chunked_array([keys[:1], keys[1:]]),
    "Arrow dictionary": lambda keys: pa.array(keys).dictionary_encode(),
    "Polars": pl.Series,
    "Dask": lambda keys: dd.from_pandas(pd.Series(keys), 2),
}


@pytest.mark.parametrize("make", COLUMNS.values(), ids=COLUMNS)
def test_keys_are_the_same_from_every_container(make):
    expected = frequency_centroid(ROWS, labels=[0, 1, 0, 2])
    days = [datetime(2024, 1, day, 12) for day in (3, 2, 3, 1)]
    for keys in NAMES, [2**62 + 1, 2**62, 2**62 + 1, -1], days:
        sums = of(ROWS, make(keys)).update(ROWS, keys=keys)
        assert sums.keys == [keys[0], keys[1], keys[3]]
        assert all(isinstance(key, type(keys[0])) for key in sums.keys)
        close(sums.centroid(), expected)
    with pytest.raises(ValueError, match="no value at row 2"):
        of(ROWS, make(["a", "b", None, "a"]))


def test_tuples_and_huge_integers():
    pairs = [("bob", 1), ("ann", 1), ("bob", 1), ("bob", 2)]
    frame = pd.DataFrame(pairs, columns=["user", "day"])
    tables = frame, pd.MultiIndex.from_frame(frame), pl.from_pandas(frame), pa.table(frame)
    for keys in pairs, frame.to_records(index=False), frame.to_numpy(), *tables:
        assert of(ROWS, keys).keys == [("bob", 1), ("ann", 1), ("bob", 2)]
    assert of(ROWS, pairs).to_frame().index.equals(pd.MultiIndex.from_frame(frame).unique())
    for keys in [10**30, 10**30 + 1, -1, 2**63], [1, "1", (1,), 2**63 + 1], ["a", "a\0b", "", "b"]:
        for column in keys, pd.Series(keys, dtype=object):
            assert of(ROWS, column).keys == of(ROWS, column).to_frame().index.tolist() == keys
    times = np.array([1000, 2000, 1000, 2001], "M8[ns]")
    assert len(of(ROWS, times).update(ROWS[:2], keys=pd.Series(times[:2])).keys) == 3


def test_frames_are_paired_by_label():
    X = pd.DataFrame(ROWS, list("wxyz"), ["dark", "light"])
    keys = pd.Series(NAMES, X.index)
    sums = of(X, keys[::-1]).update(X[["light", "dark"]], keys=keys)
    sums += of(X[["light", "dark"]][::-1], keys)
    frame = sums.to_frame()
    assert (frame.index.tolist(), frame.columns.tolist()) == (["bob", "ann", "cy"], list(X))
    close(frame, frequency_centroid(ROWS, labels=[0, 1, 0, 2]))
    close(of(X).to_frame(), [frequency_centroid(ROWS)])


@pytest.mark.parametrize("size", [1, 50, 300])
def test_against_mpmath(backend, size, rng):
    X, keys, weights = patches(300, 11), rng.integers(3, size=300), rng.random(300)
    sums = CentroidAccumulator()
    for part in np.split(np.arange(300), 300 // size):
        sums.update(X[part], weights[part], keys=keys[part])
    own = keys == sums.keys[0]
    close(sums.centroid()[0], exact.frequency_centroid(X[own], weights[own]), 2e-14)
    sums -= of(X[:280], keys[:280], weights[:280])
    for key, got in zip(sums.keys, sums.centroid(), strict=True):
        own = 280 + np.flatnonzero(keys[280:] == key)
        close(got, exact.frequency_centroid(X[own], weights[own]), 1e-11)


@pytest.mark.parametrize("form", [np.asfortranarray, sparse.csr_array, da.from_array])
@pytest.mark.parametrize("groups", [4, 200])
def test_rows_with_no_weight_or_no_counts_make_no_key(fallback_too, form, groups, rng):
    X, keys = counts(400, 9).copy(), rng.integers(groups, size=400)
    weights = rng.random(400) * (keys != 1)
    X[keys == 2] = X[::7] = 0
    sums = CentroidAccumulator(smoothing=0.1)
    for part in np.split(np.arange(400), [0, 3, 100]):
        sums.update(form(X[part]), weights[part], keys=keys[part])
        sums = pickle.loads(pickle.dumps(sums))
    assert_holds(sums, X, keys, weights * X.any(axis=1))


@given(X=matrices(), data=st.data(), factor=st.sampled_from([1e-200, 0.9, 3, 1e200]))
def test_arithmetic_is_that_of_weights(X, data, factor):
    keys = np.array(data.draw(st.lists(st.integers(0, 2), min_size=len(X), max_size=len(X))))
    first = np.arange(len(X)) < data.draw(st.integers(1, len(X)))
    a, b = of(X, keys, first * 1.0), of(X, keys, ~first * 1.0)
    before = pickle.dumps([a, b])
    assert_holds(a * factor + b, X, keys, np.where(first, factor, 1), 1e-12)
    assert_holds(np.float64(factor) * (b + a), X, keys, rtol=1e-12)
    assert_holds(b + a - b, X, keys, first * 1.0, 1e-12)
    assert_holds(a * 2 - a, X, keys, first * 1.0, 1e-12)
    assert (a * factor - a * factor).keys == (a * 0).keys == []
    assert pickle.dumps([a, b]) == before


def test_in_place_and_copies():
    sums = alias = of(ROWS, NAMES)
    kept = copy.copy(sums)
    sums += sums
    sums *= 0.5
    sums -= of(ROWS[1:2], ["ann"])
    sums.update(ROWS[:1], keys=["dee"]).update(ROWS[1:2], keys=["ann"])
    assert alias is sums
    assert (sums.keys, kept.keys) == (["bob", "cy", "dee", "ann"], ["bob", "ann", "cy"])
    assert_holds(sums, ROWS[[0, 1, 2, 3, 0]], [*NAMES, "dee"])
    sums -= sums
    assert sums.centroid().shape == sums.to_frame().shape == (0, 2)


@pytest.mark.parametrize(("slides", "decay"), [(1000, 1), (500, 0.99)])
@pytest.mark.slow
def test_a_window_keeps_its_digits(slides, decay, rng):
    width, size = 5, 6
    X = rng.gamma(1, size=(slides, size, 5)) ** 3
    weights = 10 ** rng.uniform(-3, 3, (slides, size)) if decay == 1 else np.ones((slides, size))
    keys = rng.integers(8, size=(slides, size))
    window = CentroidAccumulator()
    for i in range(slides):
        if decay != 1:
            window *= decay
        window.update(X[i], weights[i], keys=keys[i])
        if i >= width:
            old = i - width
            window -= of(X[old], keys[old], weights[old] * decay**width)
    weights = weights[-width:] * decay ** np.arange(width)[::-1, None]
    assert_holds(window, np.vstack(X[-width:]), keys[-width:].ravel(), weights.ravel(), 1e-11)


@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize("size", [3, 200])
def test_a_burst_leaves_no_trace(fallback_too, normalize, size, rng):
    X, keys = patches(2 * size, 7), rng.integers(2, size=2 * size)
    window = of(X[size:], keys[size:], normalize=normalize)
    for values, weight in (1e15, 1), (1, 1e15):
        burst = of(X[:size] * values, keys[:size], rng.random(size) * weight, normalize=normalize)
        assert_holds(window + burst - burst, X[size:], keys[size:], rtol=1e-11)


@forms
def test_rows_can_leave_in_other_batches_than_they_came_in(fallback_too, form, rng):
    X, keys, weights = counts(900, 6), rng.integers(3, size=900), rng.random(900)
    sums = of(form(X), keys, weights, smoothing=0.1)
    for part in np.split(np.arange(800), [1, 300]):
        sums -= of(X[part], keys[part], weights[part], smoothing=0.1)
    assert_holds(sums, X[800:], keys[800:], weights[800:], 1e-12)
    assert (sums - of(X[800:], keys[800:], weights[800:], smoothing=0.1)).keys == []


@forms
@pytest.mark.parametrize("normalize", [True, False])
def test_an_empty_bin_is_an_error_only_while_its_rows_remain(fallback_too, form, normalize, rng):
    X, weights = rng.integers(1, 9, (40, 4)), rng.random(40)
    keys = np.arange(40) % 2
    X[:10:2, 1] = 0
    X[11::2, 3] = 0

    def part(rows):
        return of(form(X[rows]), keys[rows], weights[rows], normalize=normalize)

    window = part(slice(25)) + part(slice(25, 40))
    close(window.geometric_mean()[[0, 1], [1, 3]], [0, 0])
    for first, message in (0, "key 0, bin 1 is empty"), (5, "key 0, bin 1 is empty"):
        with pytest.raises(ValueError, match=message):
            window.centroid()
        window -= part(slice(first, first + 5))
    assert_holds(window, X[10:], keys[10:], weights[10:])
    assert window.centroid()[1, 3] == 0


def test_a_blank_row_leaves_a_positive_centroid_over_a_background():
    settings = {"normalize": False, "smoothing": 0.1, "background": [1, 3]}
    sums = of([[0, 0], [1, 0], [2, 5]], [7, 7, 7], **settings) - of([[0, 0]], [7], **settings)
    close(sums.centroid(), [positive_centroid([[1, 0], [2, 5]], smoothing=0.1, background=[1, 3])])


def test_a_window_without_keys():
    old, new = of([[0, 1]]), of([[1, 1]])
    with pytest.raises(ValueError, match="bin 0 is empty in some rows"):
        (old + new).centroid()
    close((old + new - old).centroid(), [0.5, 0.5])
    same((old + new - new).centroid(), [0, 1])
    close((old - old).update([[1, 3]]).centroid(), [0.25, 0.75])
    numbered = CentroidAccumulator(n_groups=3).update(ROWS, labels=[0, 1, 0, 2])
    numbered -= CentroidAccumulator(n_groups=3).update(ROWS[:2], labels=[0, 1])
    np.testing.assert_allclose(numbered.centroid(), [[0.5, 0.5], [np.nan] * 2, [3 / 7, 4 / 7]])


NEVER_ADDED = {
    "an unknown key": ([[1, 9]], ["dee"], [1e-30]),
    "too much weight": ([[8, 2]], ["ann"], [1.001]),
    "another row of the same weight": ([[7, 2]], ["ann"], None),
    "too much of a bin": ([[9, 1]], ["bob"], None),
    "a mean below the geometric mean": ([[1, 99]], ["bob"], None),
    "an empty bin": ([[0, 9]], ["bob"], [0.01]),
}


@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize(("X", "keys", "weights"), NEVER_ADDED.values(), ids=NEVER_ADDED)
def test_subtracting_rows_that_were_never_added(fallback_too, X, keys, weights, normalize):
    sums = of(ROWS, NAMES, normalize=normalize)
    before = pickle.dumps(sums)
    other = of(ROWS[3:], ["cy"], normalize=normalize).update(X, weights, keys=keys)
    with pytest.raises(ValueError, match=f"key '{keys[0]}'.*never added"):
        sums -= other
    assert pickle.dumps(sums) == before


def test_decay_goes_on_until_the_weight_underflows():
    sums = of(ROWS, NAMES, [1, 1e-100, 1, 1])
    for _ in range(1100):
        sums *= 0.6
    assert sums.keys == ["bob", "cy"]
    close(sums.centroid(), frequency_centroid(ROWS[[0, 2, 3]], labels=[0, 0, 1]), 1e-13)


def test_a_rejected_batch_adds_no_key(fallback_too):
    sums = CentroidAccumulator()
    with pytest.raises(ValueError, match="negative"):
        sums.update([[1, 1, -1]], keys=["a"])
    before = pickle.dumps(sums.update(ROWS, keys=NAMES))
    for message, X, keys in [
        ("negative value.*row 1", [[1, 1], [1, -1]], ["new", "bob"]),
        ("3 bins", [[1, 1, 1]], ["new"]),
        ("one entry for each row", ROWS, ["new"]),
        ("no value at row 1", ROWS[:2], [1.0, np.nan]),
        ("no value at row 0", ROWS[:1], [("a", pd.NA)]),
        ("hashable", ROWS[:1], [["new"]]),
        ("one key for each row", ROWS[:3], "abc"),
        ("earlier ones had them", ROWS, None),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            sums.update(X, keys=keys)
        assert pickle.dumps(sums) == before
    assert pickle.dumps(sums.update(pd.Series([], dtype=object), keys=[])) == before


def test_refusals():
    sums = of(ROWS, NAMES)
    with pytest.raises(ValueError, match="without n_groups"):
        of(ROWS, NAMES, n_groups=3)
    with pytest.raises(ValueError, match="has keys with one that has none"):
        sums + of(ROWS)
    with pytest.raises(ValueError, match="never added"):
        CentroidAccumulator() - sums
    for factor in -1, np.inf, np.nan:
        with pytest.raises(ValueError, match="factor"):
            sums *= factor
    with pytest.raises(TypeError):
        sums * sums


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, pd.DataFrame])
def test_an_update_allocates_nothing_for_other_groups(fallback_too, form):
    X, groups = counts(10, 16).repeat(2000, axis=0), np.arange(20_000)
    keyed = of(X, groups, smoothing=0.1)
    numbered = CentroidAccumulator(smoothing=0.1, n_groups=20_000).update(X, labels=groups)

    def change(row):
        keyed.update(row, keys=[19_999])
        keyed.__isub__(of(X[:1], [0], smoothing=0.1))
        numbered.update(row, labels=[19_999])

    assert peak_and_result(change, form(X[:1]))[0] < 100_000


@pytest.mark.parametrize("make", [np.asarray, pd.Series, pa.array, pl.Series])
def test_many_integer_keys_come_and_go(make, rng):
    X = patches(600, 4)
    names = rng.integers(-(2**63), 2**63, 3000)
    window = CentroidAccumulator()
    batches = []
    for step in range(6):
        keys = names[rng.integers(400 * step, 400 * step + 900, 600)]
        batches.append(keys)
        window.update(X, keys=keys.tolist() if step == 3 else make(keys))
        if step >= 2:
            window -= of(X, make(batches.pop(0)))
    afresh = of(np.vstack([X, X]), np.concatenate(batches).tolist())
    assert of(X, make(keys)).keys == list(dict.fromkeys(keys.tolist()))
    close(window.to_frame().sort_index(), afresh.to_frame().sort_index(), 1e-13)
    huge = np.arange(2**64 - 600, 2**64, dtype=np.uint64)
    assert of(X, make(huge)).keys == huge.tolist()


@pytest.mark.parametrize("rows_per_key", [1, 10])
def test_an_interrupt_leaves_no_half_of_a_batch(compiled, rows_per_key, monkeypatch):
    keys = np.arange(20_000 // rows_per_key).repeat(rows_per_key)
    first, second = np.tile(patches(2, 64)[:, None], (1, len(keys), 1))
    sums = of(first, keys)
    expected = (sums + of(second, keys)).centroid()
    kernel = "absorb" if rows_per_key == 1 else "add_sums"
    change = getattr(_backend.sums, kernel)
    loops = []

    def interrupt(seconds):
        loops.append(seconds)
        if len(loops) == (2 if kernel == "absorb" else 1):  # the first loop of `absorb` only checks
            raise KeyboardInterrupt

    def interrupted(*arguments):
        current_team().on_loop = interrupt
        return change(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(_backend.sums, kernel, interrupted)
        with pytest.raises(KeyboardInterrupt):
            sums.update(second, keys=keys)
    close(sums.centroid(), expected)
