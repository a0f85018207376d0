import gc
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from support import (
    all_pairs,
    close,
    counts,
    documents,
    index_as_given,
    nearest_as_given,
    patches,
    same,
)

forms = pytest.mark.parametrize("form", [np.array, sparse.csr_array])
OPTIONS = [{"pseudocount": 0.5}, {"smoothing": "auto", "normalize": True}, {"smoothing": 0.3}]


def assert_identical(got, expected):
    for mine, theirs in zip(got, expected, strict=True):
        assert mine.dtype == theirs.dtype
        same(mine, theirs)


@pytest.mark.parametrize(
    ("form", "options", "dtype"),
    [
        (np.array, OPTIONS[0], "uint16"),
        (np.array, OPTIONS[1], "float32"),
        (np.array, OPTIONS[2], "float64"),
        (sparse.csr_array, OPTIONS[0], "float32"),
        (sparse.csr_array, OPTIONS[1], "float64"),
        (sparse.csr_array, OPTIONS[2], "uint16"),
    ],
)
def test_it_answers_as_nearest_does(backend, form, options, dtype):
    X = counts(1500, 24).astype(dtype)
    index = index_as_given(form(X[40:]), **options)
    for queries, k in (X[:0], 2), (X[:1], 1), (X[:2], 3), (X[:80], 15), (form(X[:9]), 4):
        assert_identical(
            index.query(queries, k), nearest_as_given(queries, form(X[40:]), k, **options)
        )


def test_queries_beyond_the_range_of_the_tree(fallback_too):
    Y = patches(900, 24)
    index = index_as_given(Y)
    for X in Y[:5] * 1e-305, Y[:5] * 1e20, Y[:5] * 1e200:
        assert_identical(index.query(X, 3), nearest_as_given(X, Y, 3))
    same(index.query([[0] + [1] * 23], 2)[1], [[0, 1]])


@forms
def test_later_edits_of_y_do_not_reach_it(form):
    X = patches(900, 24)
    index = index_as_given(Y := form(X))
    (Y.data if sparse.issparse(Y) else Y)[:] = 7
    assert_identical(index.query(X[:9], 3), nearest_as_given(X[:9], form(X), 3))


@forms
@pytest.mark.parametrize("dtype", ["uint16", "float32"])
def test_pickles(fallback_too, form, dtype):
    X = counts(900, 24).astype(dtype)
    index = index_as_given(form(X), smoothing="auto", normalize=True, n_threads=2)
    pickled = pickle.dumps(index)
    assert b"jeffreys._" not in pickled
    assert_identical(pickle.loads(pickled).query(X[:9], 3), index.query(X[:9], 3))
    with pytest.raises(ValueError, match=r"format 99.*upgrade"):
        index.__setstate__(index.__getstate__() | {"format_version": 99})


def test_a_pickle_keeps_the_names_of_the_bins():
    Y = pd.DataFrame(patches(400, 5), columns=list("abcde"))
    index = pickle.loads(pickle.dumps(index_as_given(Y, normalize=True)))
    assert_identical(
        index.query(Y[list("cdaeb")], 2), nearest_as_given(Y[list("cdaeb")], Y, 2, normalize=True)
    )
    same(index.query(Y[list("cdaeb")])[0], np.zeros((400, 1)))


def test_threads_share_it():
    X = patches(4000, 24)
    index, parts = index_as_given(X, n_threads=2), np.array_split(X[:2000], 8)
    with ThreadPoolExecutor(4) as pool:
        got = [*pool.map(lambda part: index.query(part, 5)[1], parts)]
    same(np.vstack(got), nearest_as_given(X[:2000], X, 5, n_threads=1)[1])


def held(Y):
    index_as_given(Y, pseudocount=1)  # a first call also imports modules and fills caches
    tracemalloc.start()
    try:
        index = index_as_given(Y, pseudocount=1)
        gc.collect()
        return index, tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("d", "dtype"), [(3, "f"), (8, "f"), (64, "B"), (64, "f"), (256, "d")])
@pytest.mark.slow
def test_what_it_keeps(d, dtype, tmp_path):
    Y = counts(20_000, d).astype(dtype)
    index, size = held(Y)
    assert size < 1.5 * Y.nbytes
    np.save(tmp_path / "rows.npy", Y)
    mapped, size = held(np.load(tmp_path / "rows.npy", mmap_mode="r"))
    assert size < 0.5 * Y.nbytes
    assert_identical(mapped.query(Y[:20], 3), index.query(Y[:20], 3))


def test_sparse_rows_stay_small(fallback_too):
    Y = sparse.csr_array(documents(5000, 400)[0].astype(np.float32))
    assert held(Y)[1] < 1.5 * (Y.data.nbytes + Y.indices.nbytes + Y.indptr.nbytes)


def test_errors():
    Y = patches(300, 4)
    index = index_as_given(Y, normalize=True)
    faults = {
        "k is 301, but Y has only 300": lambda: index.query(Y, 301),
        "k must be a positive": lambda: index.query(Y, 0),
        "X has 3 bins and Y has 4": lambda: index.query(Y[:, :3]),
        r"for one histogram pass \[X\]": lambda: index.query(Y[0]),
        "X has a NaN at row 0, bin 1": lambda: index.query([[1, np.nan, 1, 1]]),
        "X has no counts in row 0": lambda: index.query([[0, 0, 0, 0]]),
        "Y has no rows": lambda: index_as_given(Y[:0]),
        "Y has a negative": lambda: index_as_given(-Y),
        "Y has no counts in any row": lambda: index_as_given(0 * Y, normalize=True),
    }
    for message, call in faults.items():
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("others", [3, 900])
def test_rows_with_many_copies(fallback_too, form, others, rng):
    distinct = np.vstack([[4, 1, 2, 9], [1, 4, 2, 9], rng.integers(1, 50, (others, 4))])
    Y = distinct[
        np.where(
            rng.random(1200) < 0.5, rng.integers(2, size=1200), np.arange(1200) % len(distinct)
        )
    ]
    X = np.vstack([[2, 2, 2, 9], distinct[:4], rng.integers(1, 50, (20, 4))])  # the first has a tie
    index, expected = index_as_given(form(Y), metric="js"), all_pairs(X, Y, "js")
    for k in 1, 40, 1200:
        values, indices = index.query(form(X), k)
        close(values, np.take_along_axis(expected, indices, 1), 1e-12)
        close(values, np.sort(expected)[:, :k], 1e-12)
        assert all(len(set(row)) == k for row in indices)
        same(np.lexsort([indices, values]), np.tile(np.arange(k), (len(X), 1)))
        same(indices[1, :40], np.flatnonzero((distinct[0] == Y).all(axis=1))[:40][:k])


def test_queries_that_the_tree_cannot_narrow_down(rng):
    Y = patches(3000, 64)
    Y[::2] = Y[0] * (1 + 1e-9 * rng.normal(size=(1500, 64)))
    Y[0] *= 1e6  # beyond the radius of the sketches
    X = np.vstack([Y[:1], Y[2:600:2] * 1.01])
    expected = all_pairs(X, Y).argsort(axis=1, kind="stable")[:, :3]
    same(index_as_given(Y).query(X, 3)[1], expected)
