import pytest

from support import python_loop


@pytest.fixture(autouse=True)
def _routes():
    """The compiled fit would take small problems, and go past the routes that are tested here."""
    with python_loop():
        yield
