"""Starts and samples follow the rows' weights."""

import dask.array as da
import numpy as np
import pytest
from scipy import sparse

from jeffreys._cluster.fit_data import FitData
from jeffreys._cluster.sampling import RowSampler
from jeffreys._cluster.seeding import seed
from jeffreys._cluster.streamed import CoresetSampler
from jeffreys._data import read_dataset
from jeffreys._search import Searcher
from jeffreys._utils.progress import Progress
from jeffreys._utils.threads import Pool
from support import close, same

forms = pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])


def load(X, weights):
    return FitData.load(read_dataset(X, Pool(1), weights), 0.0, 0.0, False)


def searcher(X, weights, k):
    data = load(X, weights)
    return Searcher(data.dataset.rows, data.stats, k, Pool(1))


@forms
@pytest.mark.parametrize("start", ["k-means++", "random"])
def test_seeds_are_drawn_by_weight(backend, form, start, rng):
    X, weights = np.c_[[1.0, 2.0, *range(50, 90)]], [1, 1] + [1e-12] * 40
    for _ in range(10):
        centres = seed(searcher(form(X), weights, 2), start, rng, Progress(False))
        same(np.sort(centres.ravel()), [1, 2])


@forms
@pytest.mark.parametrize(("weights", "best"), [([1, 1, 1], 0), ([1, 1, 5], 2)])
def test_the_best_candidate_gains_most_by_weight(backend, form, weights, best):
    seeds = searcher(form([[9.0, 1], [9, 1], [1, 9]]), weights, 2).seeds()
    seeds.closest[:] = 1
    assert seeds.add_best(np.array([0, 2])) == best
    same(seeds.closest, [0, 0, 1] if best == 0 else [1, 1, 0])


def test_a_sample_stands_for_all_the_rows(rng):
    weights = np.repeat([9.0, 1.0], [2000, 18_000])
    scaled = load(np.ones((20_000, 1)), weights).dataset.all_weights()
    picked, sampled = RowSampler(20_000, scaled).draw(2000, rng)
    close(sampled[picked < 2000].sum() / sampled.sum(), 0.5, 0.01)


def test_a_coreset_stands_for_all_the_rows(rng):
    X = np.repeat([[100.0], [1.0]], [1000, 19_000], axis=0)
    data = load(da.from_array(X, 5000), None)
    sample = CoresetSampler.of_data(data).draw(data, 4000, rng)
    far = sample.raw()[:, 0] > 1
    assert far.mean() > 0.2
    close(sample.weights[far].sum() / sample.weights.sum(), 0.05, 0.1)
