import numpy as np
import pytest


@pytest.fixture(autouse=True)
def _floating_point_state():
    """These tests call the kernels past the public functions, which would set this state."""
    with np.errstate(all="ignore"):
        yield
