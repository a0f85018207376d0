import gc
import os
from importlib.metadata import version

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from jeffreys import _backend
from selection import is_size, surplus
from support import COMPILED, using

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


def pytest_addoption(parser):
    parser.addoption("--all-cases", action="store_true", help="run the whole cross products")
    parser.addoption("--each-value", action="store_true", help="run each parameter's values once")
    parser.addoption("--backend", help="of the tests that take a backend, run this one's alone")
    parser.addoption("--most-bins", type=int, help="skip the cases whose parameter d is larger")
    parser.addoption("--sanitized", action="store_true", help="run the cases that vary sizes")


def parameter(item, name, default):
    return item.callspec.params.get(name, default) if hasattr(item, "callspec") else default


def repeats_the_widest(item):
    """Stray accesses go by sizes, so a test that varies none is sanitized on one backend."""
    if parameter(item, "backend", None) not in COMPILED[:-1]:
        return False
    return not any(is_size(*given) for given in item.callspec.params.items())


@pytest.hookimpl(trylast=True)  # after -k and -m, so that the pairs of what is left are all there
def pytest_collection_modifyitems(config, items):
    items[:] = [
        item
        for item in items
        if not ("compiled" in item.fixturenames and item.get_closest_marker("fallback"))
    ]
    if only := config.getoption("--backend"):
        if only not in _backend.available:
            raise pytest.UsageError(f"the {only} backend is not available")
        items[:] = [item for item in items if parameter(item, "backend", only) == only]
    if most := config.getoption("--most-bins"):
        items[:] = [item for item in items if parameter(item, "d", most) <= most]
    if config.getoption("--sanitized"):
        large = [item for item in items if item.get_closest_marker("large")]
        last = {(item.path, item.originalname): item for item in large}
        spared = {*large} - {*last.values()}
        spared |= {item for item in items if repeats_the_widest(item)}
        items[:] = [item for item in items if item not in spared]
    if not config.getoption("--all-cases"):
        left_out = surplus(items, config.getoption("--sanitized"), config.getoption("--each-value"))
        config.hook.pytest_deselected(items=list(left_out))
        items[:] = [item for item in items if item not in left_out]


def pytest_collection_finish():
    gc.freeze()  # or every gc.collect() walks all the tests and their libraries


def pytest_report_header():
    releases = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas"))
    return f"backends: {', '.join(_backend.available)}; {releases}"


@pytest.fixture(params=[pytest.param("python", marks=pytest.mark.fallback), *COMPILED])
def backend(request):
    with using(request.param):
        yield request.param


@pytest.fixture
def compiled(backend):
    """As `backend`, without the NumPy one."""
    return backend


@pytest.fixture
def rng():
    return np.random.default_rng(0)
