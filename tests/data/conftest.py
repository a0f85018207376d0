from contextlib import ExitStack

import dask
import pytest


@pytest.fixture(autouse=True)
def _local_scheduler():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    loopback = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(**options, **loopback, silence_logs=50) as cluster,
        Client(cluster, set_as_default=False, timeout=60) as client,
    ):
        yield client


@pytest.fixture
def cluster(client, _local_scheduler):
    with client.as_current(), dask.config.set(scheduler="distributed"):
        yield client


@pytest.fixture
def store(tmp_path):
    from containers import Store  # which needs more packages than the tests of kernels have

    with ExitStack() as open_files:
        yield Store(tmp_path, open_files)
