"""The error for a missing optional dependency."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def needs(extra: str, packages: str, feature: str) -> Iterator[None]:
    """Turn a failed import in the block into advice on what to install."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"{feature} needs {packages} ({error}). Install the `{extra}` extra: "
            f'pip install ".[{extra}]" in the jeffreys source folder.'
        ) from error
