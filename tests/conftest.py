import gc
import os
from contextlib import contextmanager
from importlib.metadata import version

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from jeffreys import _backend

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
# The text of pandas 3, which anndata writes only if it is asked to.
os.environ["ANNDATA_ALLOW_WRITE_NULLABLE_STRINGS"] = "1"


@contextmanager
def using(name):
    before = _backend.name
    _backend.use(name)
    try:
        yield
    finally:
        _backend.use(before)


def pytest_generate_tests(metafunc):
    """Run a test that asks for a backend on each one, or on the one that JEFFREYS_BACKEND names."""
    if "backend" not in metafunc.fixturenames:
        return
    names = [_backend.name] if os.environ.get("JEFFREYS_BACKEND") else _backend.available
    if "compiled" in metafunc.fixturenames:
        names = [name for name in names if name != "python"]
    if "fallback_too" in metafunc.fixturenames:
        names = [name for name in names if name in ("python", _backend.name)]
    metafunc.parametrize("backend", names, indirect=True)


def pytest_collection_finish():
    gc.freeze()  # or every gc.collect() walks all the tests and their libraries


def pytest_report_header():
    releases = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas"))
    return f"backends: {', '.join(_backend.available)}; {releases}"


@pytest.fixture
def backend(request):
    """Each backend in turn, for tests of a kernel's formulas, sizes, dtypes and vector tails."""
    with using(request.param):
        yield request.param


@pytest.fixture
def compiled(backend):
    """As `backend`, without the NumPy one."""
    return backend


@pytest.fixture
def fallback_too(backend):
    """The default backend and the NumPy one, to show that the fallback works as a whole."""
    return backend


@pytest.fixture(scope="session")
def on_fallback():
    """Inside `with on_fallback():`, calls run on the NumPy backend, to serve as an oracle."""
    return lambda: using("python")


@pytest.fixture
def small_windows(monkeypatch):
    """Make even a small file take several windows, and each of them several tasks."""
    monkeypatch.setattr("jeffreys._data.stored.WINDOW_BYTES", 800)
    monkeypatch.setattr("jeffreys._data.stored.WINDOW_STORED", 100)
    monkeypatch.setattr("jeffreys._data.dataset.TASK_VALUES", 50)


@pytest.fixture
def many_cpus(monkeypatch):
    """Let the kernels start as many threads as they are asked to, whatever the machine has."""
    monkeypatch.setattr("jeffreys._utils.threads.usable_cpus", lambda: 64)


@pytest.fixture
def rng():
    return np.random.default_rng(0)
