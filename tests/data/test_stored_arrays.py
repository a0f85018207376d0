"""Files are read a window at a time, whatever their chunks."""

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from scipy import sparse
from sklearn.metrics import normalized_mutual_info_score

import jeffreys
from containers import annotated
from support import close, counts, documents, same

X = counts(40_000, 64).astype(float)  # several windows


@pytest.fixture
def reads(monkeypatch):
    """The share of a file's values that each read takes."""
    shares = []
    for kind in h5py.Dataset, zarr.Array:

        def read(self, key, read=kind.__getitem__):
            values = read(self, key)
            if self.ndim == 2 or self.name.endswith("X/data"):
                shares.append(values.size / self.size)
            return values

        monkeypatch.setattr(kind, "__getitem__", read)
    return shares


def backed(store, values, form):
    return store.backed(annotated(pd.DataFrame(values).rename(columns=str), form))


FILES = {
    "contiguous": lambda store: store.hdf5(X),
    "big-endian": lambda store: store.hdf5(X.astype(">f8"), chunks=(1000, 64)),
    "by columns": lambda store: store.zarr(X, (40_000, 3)),
    "CSR": lambda store: backed(store, X, sparse.csr_matrix),
    "CSC": lambda store: backed(store, X, sparse.csc_matrix),
}


@pytest.mark.parametrize("name", FILES)
def test_one_pass_in_windows_with_the_same_bits_on_any_threads(name, store, reads):
    source = FILES[name](store)
    got = jeffreys.frequency_centroid(source, smoothing=0.1, n_threads=1)
    if name == "CSC":  # each window costs a scan of all the columns, a band at a time
        assert max(reads) < 1
    else:
        close(sum(reads), 1)
        assert max(reads) <= 1 / 2
    close(got, jeffreys.frequency_centroid(X, smoothing=0.1))
    same(jeffreys.frequency_centroid(source, smoothing=0.1, n_threads=3), got)


def test_kmeans(fallback_too, store, reads):
    source, options = store.hdf5(X), {"init": X[:4] + 1, "max_iter": 3}
    got, expected = (jeffreys.kmeans(each, 4, **options) for each in (source, X))
    same(got.labels, expected.labels)
    close(got.centers, expected.centers, 1e-11)
    assert max(reads) < 1 / 4


@pytest.mark.slow
def test_seeds_come_from_a_sample(store, small_windows):
    words, topics = documents(4500, 1000, length=30)
    labels = jeffreys.kmeans(backed(store, words, sparse.csr_matrix), 4, random_state=0).labels
    assert normalized_mutual_info_score(topics, labels) > 0.97


def test_mini_batches_are_those_of_the_array_and_share_their_passes(store, reads):
    model = jeffreys.MiniBatchJeffreysKMeans(4, batch_size=256, random_state=0)
    got = model.fit(store.hdf5(X)).cluster_centers_
    assert sum(reads) < 6 + model.n_steps_ / 16
    close(got, model.fit(X).cluster_centers_, 1e-11)


def test_mini_batches_of_wide_sparse_rows_share_their_passes(store, reads, rng):
    n, d = 20_000, 10_000
    rows = sparse.csr_matrix((np.ones(8 * n), (np.arange(8 * n) // 8, rng.integers(d, size=8 * n))))
    options = {"batch_size": 256, "max_iter": 1, "max_no_improvement": None, "random_state": 0}
    model = jeffreys.MiniBatchJeffreysKMeans(2, init="random", **options)
    model.fit(store.backed(anndata.AnnData(rows)))
    assert reads
    assert sum(reads) < 6 + model.n_steps_ / 16


def test_other_ranks_and_vectors(store, small_windows):
    batch, weights = X[:60].reshape(3, 20, 64) + 1, np.arange(20)
    same(
        jeffreys.positive_centroid(store.hdf5(batch), store.zarr(weights, 7)),
        jeffreys.positive_centroid(batch, weights),
    )
    same(jeffreys.smooth([store.hdf5(item) for item in batch]), jeffreys.smooth(batch))
    for other in batch, batch[0, :1], batch[0, 0]:
        same(jeffreys.divergence(other, store.hdf5(batch[0])), jeffreys.divergence(other, batch[0]))
    same(jeffreys.divergence(store.hdf5(np.ones((1, 200))), np.ones((3, 200))), np.zeros(3))


def test_pairs_of_one_file_are_symmetric(store, small_windows):
    values = jeffreys.pairwise_divergences(store.hdf5(X[:20]), smoothing=0.1)
    same(values, values.T)
    same(values.diagonal(), np.zeros(20))


def test_ties_between_windows_go_to_the_lowest_index(store, small_windows):
    same(jeffreys.nearest([[1, 2]], store.hdf5(np.ones((500, 2))), 70)[1], [np.arange(70)])
