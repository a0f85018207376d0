import gc
import os
import pickle
import signal
from contextlib import contextmanager

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback
from scipy import sparse
from sklearn.metrics import normalized_mutual_info_score

import jeffreys
from containers import labeled_array, partitioned
from support import MODES, close, counts, documents, patches, python, same

X = counts(600, 12)
START = jeffreys.smooth(X[:5], smoothing=0.3)
LAYOUTS = {
    "even": lambda: da.from_array(X, (100, -1)),
    "empty and uneven blocks": lambda: da.from_array(X, ((1, 0, 499, 100, 0), -1)),
    "column chunks": lambda: da.from_array(X, (250, 5)),
    "unknown sizes": lambda: (rows := da.from_array(X, (250, -1)))[rows.sum(axis=1) > 0],
    "sparse": lambda: da.from_array(X, (250, -1)).map_blocks(sparse.csr_matrix),
    "sparse column chunks": lambda: da.from_array(X, (250, 7)).map_blocks(sparse.csr_array),
}
LAYOUTS = {name: lambda make=make: make().persist() for name, make in LAYOUTS.items()}
layouts = pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)


on_cluster = pytest.mark.filterwarnings("ignore")  # distributed's own notices


@pytest.fixture(autouse=True, params=["local", pytest.param("cluster", marks=on_cluster)])
def scheduler(request):
    """Most tests run on both. Input is persisted, and no test keeps a spare reference to it."""
    if request.param == "cluster":
        request.getfixturevalue("cluster")
    return request.param


local_only = pytest.mark.parametrize("scheduler", ["local"], indirect=True)


def chunked(values, chunks):
    return da.from_array(values, chunks).map_blocks(np.copy).persist()


def settle():
    """Give a cluster the time to release whatever nothing refers to."""
    gc.collect()
    for _ in range(3):
        dask.delayed(int, pure=False)().compute()


def assert_same_fit(got, expected):
    assert isinstance(got.labels, da.Array)
    same(got.labels.compute(), expected.labels)
    close(got.centers, expected.centers, 1e-11)
    close(got.history, expected.history, 1e-11)


@local_only
@layouts
def test_centroids(layout, rng):
    weights, labels = rng.random(600), rng.integers(3, size=600)
    close(
        jeffreys.positive_centroid(layout(), weights, pseudocount=1),
        jeffreys.positive_centroid(X, weights, pseudocount=1),
    )
    options = {"smoothing": "auto", "full_output": True}
    remote = chunked(weights, 77), chunked(labels, 200)
    got = jeffreys.frequency_centroid(layout(), remote[0], labels=remote[1], **options)
    expected = jeffreys.frequency_centroid(X, weights, labels=labels, **options)
    close(got.centroid, expected.centroid)
    close(got.loss, expected.loss, 1e-11)


@layouts
def test_kmeans_equals_the_fit_in_memory(layout, rng):
    weights = rng.integers(0, 3, 600)
    got = jeffreys.kmeans(layout(), 5, weights, init=START, max_iter=5)
    assert_same_fit(got, jeffreys.kmeans(X, 5, weights, init=START, max_iter=5))
    same(got.predict(layout()).compute(), got.labels.compute())


@pytest.mark.parametrize(
    ("metric", "layout", "options"),
    [
        ("kl", "sparse", {"init": START[[0, 0, 1, 2, 3]]}),
        ("kl", "empty and uneven blocks", {"random_state": 0, "smoothing": 0}),
        ("jensen-shannon", "sparse", {"random_state": 0}),
        ("hellinger", "empty and uneven blocks", {"init": START[[0, 0, 1, 2, 3]]}),
    ],
)
def test_other_metrics_equal_the_fit_in_memory(metric, layout, options, rng):
    options = options | {"metric": metric, "max_iter": 4, "weights": rng.integers(0, 3, 600)}
    got = jeffreys.kmeans(LAYOUTS[layout](), 5, **options)
    assert_same_fit(got, jeffreys.kmeans(X, 5, **options))


@local_only
@pytest.mark.parametrize(
    ("metric", "init"),
    [
        ("kl", "k-means++"),
        ("jensen-shannon", "random"),
        ("hellinger", "k-means++"),
    ],
)
def test_other_metrics_start_from_a_sample(metric, init):
    rows, options = counts(5000, 6), {"metric": metric, "max_iter": 2, "random_state": 0}
    got = jeffreys.kmeans(chunked(rows, (2000, -1)), 4, init=init, n_init=1, **options)
    same(got.labels.compute(), jeffreys.predict(rows, got))
    assert got.inertia < 0.8 * jeffreys.kmeans(rows, 1, **options).inertia


@pytest.mark.parametrize("mode", MODES)
@local_only
def test_modes_and_the_repair_of_empty_clusters(mode):
    options = {"centroid": mode, "init": START[[0, 0, 0, 1]]}
    assert_same_fit(
        jeffreys.kmeans(LAYOUTS["even"](), 4, **options), jeffreys.kmeans(X, 4, **options)
    )


@pytest.mark.parametrize("init", ["k-means++", "random", "random-partition"])
@local_only
def test_blocks_smaller_than_k(init):
    rows = patches(6, 4)
    chunks = (1, 0, 5), -1
    assert_same_fit(
        jeffreys.kmeans(chunked(rows, chunks), 3, init=rows[:3]),
        jeffreys.kmeans(rows, 3, init=rows[:3]),
    )
    assert (
        len(set(jeffreys.kmeans(chunked(rows, chunks), 3, init=init, n_init=1).labels.compute()))
        == 3
    )


@local_only
def test_seeds_come_from_a_sample_that_holds_rare_rows(rng):
    sizes = [40_000, 5, 5]
    rows = np.repeat(np.eye(3) + 0.01, sizes, axis=0) * rng.uniform(0.99, 1.01, (40_010, 3))
    got = jeffreys.kmeans(chunked(rows, (9000, -1)), 3, random_state=0, max_iter=1)
    assert sorted(np.bincount(got.labels.compute())) == sorted(sizes)


@local_only
def test_text():
    words, topics = documents(500, 2000, length=30)
    remote = da.from_array(words, (200, -1)).map_blocks(sparse.csr_array)
    labels = jeffreys.kmeans(remote.persist(), 4, random_state=0).labels.compute()
    assert normalized_mutual_info_score(topics, labels) > 0.97


def test_the_estimator_and_its_pickle():
    layout = LAYOUTS["column chunks"]
    model = jeffreys.JeffreysKMeans(5, init=START, max_iter=3).fit(layout())
    stored = pickle.dumps(model)
    assert b"dask" not in stored + pickle.dumps(
        jeffreys.kmeans(layout(), 5, init=START, max_iter=1)
    )
    same(pickle.loads(stored).predict(X), model.labels_.compute())
    same(model.predict(layout()).compute(), model.predict(X))
    close(model.transform(layout()).compute(), model.transform(X))
    close(model.score(layout()), -model.inertia_, 1e-11)


@pytest.mark.parametrize("weighted", [False, True])
def test_lazy_results_own_what_they_need(weighted):
    weights = np.arange(600.0) if weighted else None
    expected = jeffreys.kmeans(X, 5, weights, init=START, max_iter=2)
    got = jeffreys.kmeans(chunked(X, 200), 5, weights, init=START, max_iter=2)
    lazy = got.labels + 0, got.predict(chunked(X + 0.0, 300))
    got.centers[:] = got.centers[::-1].copy()
    if weighted:
        weights[:] = -1
    del got
    settle()
    for labels in lazy:
        same(labels.compute(), expected.labels)


@pytest.mark.parametrize("make", [partitioned, lambda F: labeled_array(F).chunk(row=250)])
def test_frames_and_xarray(make):
    frame, weights = pd.DataFrame(X).rename(columns=str), np.arange(600)
    got = jeffreys.kmeans(make(frame).persist(), 5, weights, max_iter=2, random_state=0)
    settle()
    assert_same_fit(got, jeffreys.kmeans(X, 5, weights, max_iter=2, random_state=0))


@local_only
def test_mini_batches():
    model = jeffreys.MiniBatchJeffreysKMeans(3, batch_size=100, max_iter=2, random_state=0)
    weights = np.arange(600) % 3
    centers, labels = model.fit(X, sample_weight=weights).cluster_centers_, model.labels_
    close(model.fit(chunked(X, 250), sample_weight=weights).cluster_centers_, centers, 1e-11)
    same(model.labels_.compute(), labels)


@pytest.mark.filterwarnings("ignore::jeffreys.SmoothingWarning")
@local_only
def test_a_lazy_mask_of_bins():
    mask = da.arange(12, chunks=5) % 3 > 0
    model = jeffreys.JeffreysKMeans(2, max_iter=1).fit(chunked(X, (300, 5))[:, mask])
    assert model.n_features_in_ == 8
    same(model.predict(chunked(X, (300, 5))[:, mask]).compute(), model.labels_.compute())


@pytest.mark.parametrize("first", [0, 1])
def test_dense_and_sparse_blocks_together(first):
    def some_sparse(block, block_id=None):
        return sparse.csr_array(block) if sum(block_id) % 2 == first else block

    def mixed():
        return da.from_array(X, (250, 5)).map_blocks(some_sparse, meta=X[:0]).persist()

    for call in jeffreys.frequency_centroid, jeffreys.smooth:
        close(call(mixed(), smoothing=0.1), call(X, smoothing=0.1))


def test_errors_name_the_place_in_the_whole():
    bad = X.astype(float)
    bad[444, 7] = np.nan
    with pytest.raises(ValueError, match="NaN at row 444, bin 7"):
        jeffreys.kmeans(chunked(bad, (100, 5)), 3)
    for chunks in (100, 5), (100, 12):
        for call in jeffreys.positive_centroid, jeffreys.smooth:
            with pytest.raises(ValueError, match="masked entry at row 444, bin 7"):
                call(da.ma.masked_invalid(chunked(bad, chunks)))
    with pytest.raises(ValueError, match=r"weights has a masked entry at row 444"):
        jeffreys.kmeans(chunked(X, 100), 3, da.ma.masked_invalid(chunked(bad[:, 7], 70)))
    with pytest.raises(ValueError, match=r"weights has a negative .* row 599"):
        jeffreys.kmeans(chunked(X, 100), 3, 598 - da.arange(600))
    with pytest.raises(ValueError, match=r"empty bin at row 0.*smoothing"):
        jeffreys.frequency_centroid(LAYOUTS["sparse"]())


@local_only
def test_query_planning_works_or_is_named():
    script = """
import dask.array as da, jeffreys
try:
    print(jeffreys.frequency_centroid(da.ones((6, 2), chunks=2)))
except TypeError as error:
    print(error)
"""
    said = python("-c", script, DASK_ARRAY__QUERY_PLANNING="True").stdout
    assert "[0.5 0.5]" in said or "'array.query-planning', which is not supported" in said


@contextmanager
def watching(client, on_finish):
    """Call on_finish(task) in the cluster's scheduler, whenever a task finishes."""
    from distributed import SchedulerPlugin

    scheduler = client.cluster.scheduler

    class Watcher(SchedulerPlugin):
        def transition(self, key, start, finish, *arguments, **options):
            if (start, finish) == ("processing", "memory"):
                on_finish(scheduler.tasks[key])

    scheduler.add_plugin(Watcher(), name="watcher")
    try:
        yield
    finally:
        scheduler.remove_plugin("watcher")


def slowly_settling(rng):
    """Rows without clusters, which keep a fit going for many iterations, and its options."""
    rows = rng.dirichlet(np.full(8, 5), 8000)
    return rows, {"n_clusters": 10, "init": rows[:10], "tol": 0}


@pytest.mark.slow
@pytest.mark.parametrize("scheduler", ["cluster"], indirect=True)
@on_cluster
def test_losing_a_worker_changes_nothing(client, rng):
    rows, options = slowly_settling(rng)
    options["max_iter"] = 24
    remote, workers, finished = chunked(rows, (4000, -1)), client.run(os.getpid), []
    with watching(client, finished.append):
        undisturbed = jeffreys.kmeans(remote, **options)
    countdown, killed = iter(range(len(finished) * 4 // 5, 0, -1)), []

    def kill_late(task):
        if next(countdown, 0) == 1:
            killed.append(workers[next(iter(task.who_has)).address])
            os.kill(killed[0], getattr(signal, "SIGKILL", signal.SIGTERM))

    with watching(client, kill_late):
        got = jeffreys.kmeans(remote, **options)
    assert killed[0] not in client.run(os.getpid).values()
    same(got.centers, undisturbed.centers)
    assert_same_fit(got, jeffreys.kmeans(rows, **options))
    client.wait_for_workers(2, timeout=60)  # closing the cluster in mid-restart can hang


@pytest.mark.slow
@pytest.mark.parametrize("scheduler", ["cluster"], indirect=True)
@on_cluster
def test_the_scheduler_forgets_old_iterations(client, rng):
    rows, options = slowly_settling(rng)
    depths = {}

    def note_depth(task):
        depths[task.key] = 1 + max((depths.get(t.key, 0) for t in task.dependencies), default=0)

    with watching(client, note_depth):
        got = jeffreys.kmeans(chunked(rows, (4000, -1)), max_iter=40, **options)
    assert got.n_iter == 40
    assert 0 < max(depths.values()) < 30
    assert_same_fit(got, jeffreys.kmeans(rows, max_iter=40, **options))


def test_a_merged_frame_must_be_persisted_where_its_rows_are_paired(scheduler):
    frame = pd.DataFrame(X).add_prefix("b").assign(key=np.arange(600) % 50)
    groups, bins = pd.DataFrame({"key": range(50), "group": np.arange(50) % 3}), [*frame][:-1]
    merged = dd.from_pandas(frame, 3).merge(dd.from_pandas(groups, 2))
    options = {"init": START, "max_iter": 2}
    with dask.config.set({"scheduler": "threads"} if scheduler == "local" else {}):
        rows = merged[bins]
        for call in (
            lambda: jeffreys.kmeans(rows, 5),
            lambda: jeffreys.kmeans(rows.to_dask_array(), 5),
            lambda: jeffreys.predict(rows, START),
            lambda: jeffreys.nearest(START, rows),
            lambda: jeffreys.smooth(rows),
            lambda: jeffreys.frequency_centroid(rows, np.ones(600)),
            lambda: jeffreys.frequency_centroid(X, labels=merged["group"]),
            lambda: jeffreys.JeffreysNearestCentroid().fit(X, merged["group"]),
        ):
            with pytest.raises(ValueError, match="persist"):
                call()
        expected = jeffreys.frequency_centroid(X, smoothing=0.1)
        close(jeffreys.frequency_centroid(rows, smoothing=0.1), expected)
        rows = merged.persist()[bins]
        expected = jeffreys.kmeans(rows.compute(), 5, **options).labels
        same(jeffreys.kmeans(rows, 5, **options).labels.compute(), expected)


@local_only
@pytest.mark.parametrize("k", [8, 200])
def test_running_every_task_twice_changes_nothing(fallback_too, k):
    rows, repeated = patches(5000, 64), []
    remote, options = chunked(rows, (2500, -1)), {"init": rows[:k], "max_iter": 6}

    def run_beforehand(key, graph, state):
        repeated.append(key)
        graph[key]({name: state["cache"][name] for name in state["dependencies"][key]})

    with Callback(pretask=run_beforehand):
        got = jeffreys.kmeans(remote, k, **options)
    assert len(repeated) > 2 * 6
    same(got.centers, jeffreys.kmeans(remote, k, **options).centers)
    assert_same_fit(got, jeffreys.kmeans(rows, k, **options))
