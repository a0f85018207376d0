"""Threads that share a model get the answers of one thread, with or without the GIL."""

import pickle
import sys
import sysconfig
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse

import jeffreys
from support import counts, python, same

THREADS = 6
X = counts(6000, 32)
MODELS = {
    "codebook": lambda: jeffreys.Codebook(jeffreys.smooth(X[:600], smoothing=0.1), smoothing=0.1),
    "index": lambda: jeffreys.NeighborIndex(X, smoothing=0.1),
    "result": lambda: jeffreys.kmeans(X, 40, max_iter=2, random_state=0),
    "estimator": lambda: jeffreys.JeffreysKMeans(40, max_iter=2, random_state=0).fit(X),
}


@pytest.fixture
def _eager_switches():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(before)


@pytest.mark.usefixtures("_eager_switches")
@pytest.mark.parametrize("name", MODELS)
def test_threads_race_to_the_first_call(name):
    def ask(model, rows):
        return model.query(rows, 3)[1] if name == "index" else model.predict(rows)

    def race(model, rows):
        start.wait()
        return ask(model, rows)

    # Each size and kind of rows builds another of the model's tables.
    parts = [X[:1], X[1:40], X[:5000], X[40:300].astype(np.float32), X[300:600], X[:60]]
    parts[-1] = sparse.csr_array(parts[-1])
    stored, start = pickle.dumps(MODELS[name]()), threading.Barrier(THREADS, timeout=60)
    expected, filters = [ask(pickle.loads(stored), rows) for rows in parts], [*warnings.filters]
    with ThreadPoolExecutor(THREADS) as pool:
        for _ in range(10):
            answers = pool.map(race, [pickle.loads(stored)] * THREADS, parts)
            for got, wanted in zip(answers, expected, strict=True):
                same(got, wanted)
    assert warnings.filters == filters


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="it has a GIL")
def test_no_module_turns_the_gil_on():
    script = """
import sys, jeffreys, jeffreys.cython_api
for name in jeffreys._backend.available:
    jeffreys._backend.use(name)
print(sys._is_gil_enabled())
"""
    assert python("-c", script, PYTHON_GIL="").stdout.strip() == "False"
