"""Checks of scalar arguments, and of optional dependencies.

Plain types are named before the abstract ones, which are slow to test for.
"""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any

import numpy as np


def check_number(value: Any, name: str, below: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, (float, int, Real)):
        raise TypeError(f"{name} must be a number; got {value!r}")
    if not 0 <= float(value) < below:
        limit = "finite" if below == math.inf else f"below {below:g}"
        raise ValueError(f"{name} must be at least 0 and {limit}; got {value!r}")
    return float(value)


def check_count(value: Any, name: str, least: int = 1) -> int:
    wanted = "a positive integer" if least else "a non-negative integer"
    if isinstance(value, bool) or not isinstance(value, (int, Integral)):
        raise TypeError(f"{name} must be {wanted}; got {value!r}")
    if value < least:
        raise ValueError(f"{name} must be {wanted}; got {value}")
    return int(value)


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, (int, Integral, np.bool_)):
        raise TypeError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def check_choice(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")
    return value


def check_random_state(value: Any) -> "np.random.Generator":
    if isinstance(value, np.random.RandomState):
        value = value.randint(2**31, size=4)
    try:
        return np.random.default_rng(value)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "random_state must be None, a non-negative integer, a Generator or a RandomState; "
            f"got {value!r}"
        ) from None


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
