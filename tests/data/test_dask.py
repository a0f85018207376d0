import os
import pickle
import signal

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy import sparse
from sklearn.metrics import normalized_mutual_info_score

import jeffreys
from jeffreys._cluster.streamed import StreamedAssignment
from support import MODES, close, counts, documents, patches, same

X = counts(600, 12)
START = jeffreys.smooth(X[:5], smoothing=0.3)
LAYOUTS = {
    "even": lambda: da.from_array(X, (50, -1)),
    "empty and uneven blocks": lambda: da.from_array(X, ((1, 0, 499, 100, 0), -1)),
    "column chunks": lambda: da.from_array(X, (250, 5)),
    "unknown sizes": lambda: (rows := da.from_array(X, (250, -1)))[rows.sum(axis=1) > 0],
    "sparse": lambda: da.from_array(X, (250, -1)).map_blocks(sparse.csr_matrix),
    "sparse column chunks": lambda: da.from_array(X, (250, 7)).map_blocks(sparse.csr_array),
}
layouts = pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)


@pytest.fixture(autouse=True)
def _local_scheduler():
    with dask.config.set(scheduler="synchronous"):
        yield


def assert_same_fit(got, expected):
    assert isinstance(got.labels, da.Array)
    same(got.labels.compute(), expected.labels)
    close(got.centers, expected.centers, 1e-11)
    close(got.history, expected.history, 1e-11)


@layouts
def test_centroids(backend, layout, rng):
    weights, labels = rng.random(600), rng.integers(3, size=600)
    close(
        jeffreys.positive_centroid(layout(), weights, pseudocount=1),
        jeffreys.positive_centroid(X, weights, pseudocount=1),
    )
    options = {"smoothing": "auto", "full_output": True}
    remote = da.from_array(weights, 77), da.from_array(labels, 200)
    got = jeffreys.frequency_centroid(layout(), remote[0], labels=remote[1], **options)
    expected = jeffreys.frequency_centroid(X, weights, labels=labels, **options)
    close(got.centroid, expected.centroid)
    close(got.loss, expected.loss, 1e-11)


@layouts
def test_kmeans_equals_the_fit_in_memory(backend, layout, rng):
    weights = rng.integers(0, 3, 600)
    got = jeffreys.kmeans(layout(), 5, weights, init=START, max_iter=5)
    assert_same_fit(got, jeffreys.kmeans(X, 5, weights, init=START, max_iter=5))
    same(got.predict(layout()).compute(), got.labels.compute())


@pytest.mark.parametrize("mode", MODES)
def test_modes_and_the_repair_of_empty_clusters(mode):
    options = {"centroid": mode, "init": START[[0, 0, 0, 1]]}
    assert_same_fit(
        jeffreys.kmeans(LAYOUTS["even"](), 4, **options), jeffreys.kmeans(X, 4, **options)
    )


@pytest.mark.parametrize("init", ["k-means++", "random", "random-partition"])
def test_blocks_smaller_than_k(init):
    rows = patches(6, 4)
    remote = da.from_array(rows, ((1, 0, 5), -1))
    assert_same_fit(*(jeffreys.kmeans(given, 3, init=rows[:3]) for given in (remote, rows)))
    assert len(set(jeffreys.kmeans(remote, 3, init=init, n_init=1).labels.compute())) == 3


def test_seeds_come_from_a_sample_that_holds_rare_rows(rng):
    sizes = [40_000, 5, 5]
    rows = np.repeat(np.eye(3) + 0.01, sizes, axis=0) * rng.uniform(0.99, 1.01, (40_010, 3))
    got = jeffreys.kmeans(da.from_array(rows, (9000, -1)), 3, random_state=0, max_iter=1)
    assert sorted(np.bincount(got.labels.compute())) == sorted(sizes)


def test_text():
    words, topics = documents(500, 2000, length=30)
    remote = da.from_array(words, (200, -1)).map_blocks(sparse.csr_array)
    labels = jeffreys.kmeans(remote, 4, random_state=0).labels.compute()
    assert normalized_mutual_info_score(topics, labels) > 0.97


def test_the_estimator_and_its_pickle():
    remote = LAYOUTS["column chunks"]()
    model = jeffreys.JeffreysKMeans(5, init=START).fit(remote)
    stored = pickle.dumps(model)
    assert b"dask" not in stored + pickle.dumps(jeffreys.kmeans(remote, 5, init=START, max_iter=1))
    same(pickle.loads(stored).predict(X), model.labels_.compute())
    same(model.predict(remote).compute(), model.predict(X))
    close(model.transform(remote).compute(), model.transform(X))
    close(model.score(remote), -model.inertia_, 1e-11)


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    loopback = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(**options, **loopback, silence_logs=50) as cluster,
        Client(cluster, set_as_default=False, timeout=60) as client,
    ):
        yield client


on_cluster = pytest.mark.filterwarnings("ignore")  # distributed's own notices


@on_cluster
def test_errors_come_back_from_workers(client):
    bad = X.astype(float)
    bad[444, 3] = np.nan
    with client.as_current(), dask.config.set(scheduler="distributed"):
        with pytest.raises(ValueError, match="NaN at row 444, bin 3"):
            jeffreys.kmeans(da.from_array(bad, (100, 5)), 3)
        with pytest.raises(ValueError, match=r"weights has a negative .* row 599"):
            jeffreys.kmeans(LAYOUTS["even"](), 3, 598 - da.arange(600))
        with pytest.raises(ValueError, match=r"empty bin at row 0.*smoothing"):
            jeffreys.frequency_centroid(LAYOUTS["sparse"]())


@on_cluster
def test_losing_a_worker_changes_nothing(client, monkeypatch):
    options, calls, assign = {"init": START, "max_iter": 6, "tol": 0}, [], StreamedAssignment.assign
    victim = next(iter(client.run(os.getpid).values()))

    def assign_and_kill(self, centres):
        calls.append(centres)
        if len(calls) == 3:
            os.kill(victim, signal.SIGKILL)
        return assign(self, centres)

    with client.as_current(), dask.config.set(scheduler="distributed"):
        remote = LAYOUTS["even"]().map_blocks(np.copy).persist()
        undisturbed = jeffreys.kmeans(remote, 5, **options)
        monkeypatch.setattr(StreamedAssignment, "assign", assign_and_kill)
        got = jeffreys.kmeans(remote, 5, **options)
        assert victim not in client.run(os.getpid).values()
        same(got.centers, undisturbed.centers)
        assert_same_fit(got, jeffreys.kmeans(X, 5, **options))
    client.wait_for_workers(2, timeout=60)  # closing the cluster in mid-restart can hang
