"""The tree finds the neighbors of the direct formula, and is used only where it pays."""

import numpy as np
import pytest
from hard_cases import hard_cases, near_ties
from hypothesis import given
from hypothesis import strategies as st

import exact
from jeffreys._data import Preprocessing, read_rows
from jeffreys._metrics import METRICS
from jeffreys._search import Searcher, neighbors
from jeffreys._search.tree import RowTree, TreeSearch, pairs_for
from jeffreys._utils.threads import Pool
from support import (
    all_pairs,
    close,
    documents,
    each_metric,
    finite_metrics,
    hard_rows,
    index_as_given,
    matrices,
    nearest_as_given,
    patches,
    same,
)


def searched(rows, queries, count, pairs, metric="jeffreys"):
    least = min(rows.prepared().min(), queries.prepared().min())
    tree = RowTree.of_rows(rows, least, METRICS[metric], pairs, Pool(1))
    search = TreeSearch(tree, rows, queries, least, METRICS[metric], count)
    work = search.answer(
        search.in_tree_order(np.arange(queries.n, dtype=np.int32), Pool(1)), Pool(1)
    )
    return search, work


def assert_exact(rows, queries, counts, metric="jeffreys"):
    expected = all_pairs(queries.prepared(), rows.prepared(), metric)
    order = expected.argsort(axis=1, kind="stable")
    for pairs in {1, pairs_for(rows), -(-rows.d // 2)}:
        for count in counts:
            search, _ = searched(rows, queries, count, pairs, metric)
            same(search.indices, order[:, :count])
            same(search.values, np.take_along_axis(expected, order[:, :count], axis=1))


@hard_cases
def test_hard_rows(compiled, kind, metric, normalize, d, k):
    n = 12_600 // max(d, 3) + k  # from one level of nodes to three
    steps = Preprocessing(0.0, 0.0, normalize)
    X = read_rows(hard_rows(kind, n + 20, d)).with_preprocessing(steps)
    assert_exact(X[:n], X[-40:], (1, 15), metric)


@finite_metrics
@pytest.mark.parametrize("normalize", [False, True])
def test_empty_bins_and_blank_rows(compiled, metric, normalize, rng):
    X = documents(700, 37, length=8)[0] * (rng.random((700, 1)) > 0.05)
    rows = read_rows(X).with_preprocessing(Preprocessing(0.0, 0.0, normalize))
    assert_exact(rows[:600], rows[-150:], (1, 15), metric)


@pytest.mark.parametrize("n", [1, 15, 16, 17, 255, 256, 257, 4096, 4097])
def test_every_shape_of_tree(compiled, n):
    X = read_rows(patches(4200, 9))
    assert_exact(X[:n], X[-7:], (1, n))


@each_metric
@given(X=matrices(decades=23, rows=60, bins=20), data=st.data())
def test_any_rows(compiled, metric, X, data):
    choices = [0, 0.5], [0, 0.3], [False, True]
    steps = Preprocessing(*(data.draw(st.sampled_from(each)) for each in choices))
    rows = read_rows(X.astype(data.draw(st.sampled_from("fd")))).with_preprocessing(steps)
    assert_exact(rows[::2], rows, (data.draw(st.integers(1, rows[::2].n)),), metric)


@near_ties
@pytest.mark.parametrize("normalize", [False, True])
def test_near_ties_among_smooth_rows(compiled, metric, size, d, normalize, rng):
    # There H is all but D, and the sketches' rounding alone decides who passes.
    directions = rng.normal(size=(6, d))
    X = np.exp(size * rng.normal(size=(200, 6)) @ directions / 3) / d
    offsets = np.exp(size * rng.normal(size=(200, 6)) @ directions / 30)
    near_tie = 1 + 10 ** rng.uniform(-12, -2, (200, 1)) * rng.choice([-1, 1], (200, 1))
    rows = read_rows(np.vstack([X * offsets, X / offsets**near_tie, X]))
    rows = rows.with_preprocessing(Preprocessing(0.0, 0.0, normalize))
    assert_exact(rows[:400], rows[400:], (1, 2), metric)


def test_against_mpmath(compiled):
    X = patches(300, 20)
    search, _ = searched(read_rows(X[3:]), read_rows(X[:3]), 5, 8)
    expected = np.array([[exact.divergence(x, y) for y in X[3:]] for x in X[:3]])
    same(search.indices, expected.argsort(axis=1, kind="stable")[:, :5])
    close(search.values, np.sort(expected, axis=1)[:, :5])


def test_it_skips_most_of_the_work(compiled):
    rows = read_rows(patches(20_000, 64))
    _, work = searched(rows, rows[:500], 15, 32)
    assert work.stages / 500 < 0.05 * 4 * 20_000 / 16
    assert work.estimates / 500 < 60
    assert work.direct / 500 < 20


def test_the_choice_of_route(compiled, monkeypatch, rng):
    plain = []
    monkeypatch.setattr(
        neighbors,
        "Searcher",
        lambda *a, **options: plain.append(a[0].n) or Searcher(*a, **options),
    )
    Y = patches(20_000, 64)
    got = nearest_as_given(Y[:6000], Y, 3, n_threads=2)
    assert plain == []
    same(nearest_as_given(Y[:5], Y, 3)[1], got[1][:5])
    assert plain == [5]  # too few to repay a tree
    same(nearest_as_given(Y[:6000], Y, 3, n_threads=1), got)
    noise = rng.dirichlet(np.full(64, 2), 6000)
    index = index_as_given(noise)
    same(index.query(noise[:1000])[1][:, 0], np.arange(1000))
    index.query(rng.dirichlet(np.full(64, 2), 1000), 5)
    assert plain == [5, 1000]


def test_a_plain_search_goes_by_windows(fallback_too, monkeypatch, rng):
    monkeypatch.setattr(neighbors, "TABLE_VALUES", 1)
    for X in rng.integers(1, 4, (1500, 3)), rng.uniform(1, 4, (1500, 3)):  # with ties, and without
        expected = all_pairs(X[::30], X).argsort(axis=1, kind="stable")[:, :2]
        same(nearest_as_given(X[::30], X, 2)[1], expected)
