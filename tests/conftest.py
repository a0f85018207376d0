import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from jeffreys import _backend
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


def pytest_report_header():
    return f"backends: {', '.join(_backend.available)}"


@pytest.fixture(params=_backend.available)
def backend(request):
    with using(request.param):
        yield request.param


@pytest.fixture(params=COMPILED)
def compiled(request):
    with using(request.param):
        yield request.param


@pytest.fixture
def rng():
    return np.random.default_rng(0)
