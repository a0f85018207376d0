"""Floating point: the state that the library works in, its limits, and the types of results."""

from collections.abc import Callable
from functools import wraps
from importlib import import_module
from types import FunctionType
from typing import Any, ParamSpec, TypeVar

import numpy as np

from jeffreys._utils.encodings import stored_dtype
from jeffreys._utils.types import Array, Floats

FLOAT32, FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
SMALLEST = 5e-324  # the least positive float64, which keeps a bin from looking empty
LARGEST = float(np.finfo(np.float64).max)
MIN_SAFE = 1e-300  # a smaller value is too near the subnormals, and may underflow to an empty bin
# Between these, sums and products of a few values neither overflow nor underflow.
MIN_ORDINARY = 1e-100
MAX_ORDINARY = 1e100


Parameters = ParamSpec("Parameters")


Result = TypeVar("Result")


Class = TypeVar("Class", bound=type)


# Beside the public methods, these do arithmetic when Python or a notebook calls them.
OTHER_ENTRIES = "__init__", "__iadd__", "__isub__", "__imul__", "__setstate__", "_table"


def result_dtype(*dtypes: np.dtype[Any]) -> np.dtype[Any]:
    for dtype in dtypes:
        if dtype.char != "f" and stored_dtype(dtype).char != "f":
            return FLOAT64
    return FLOAT32


def cast(values: Array, dtype: np.dtype[Any]) -> Array:
    """Round results to `dtype`; beyond its range they become 0 or inf, as in NumPy."""
    if values.dtype == dtype:
        return values
    return values.astype(dtype)


def representable(centers: Floats, dtype: np.dtype[Any]) -> Floats:
    """Round centers to the type they are returned in, so labels and loss are really theirs."""
    if dtype == np.float64:
        return centers
    limits = np.finfo(dtype)
    if centers.min(initial=1) <= float(limits.tiny) or centers.max(initial=1) >= float(limits.max):
        centers = np.where(centers > 0, centers.clip(limits.smallest_subnormal, limits.max), 0)
    return cast(centers, dtype).astype(np.float64)


def first_true(mask: Array) -> tuple[int, ...]:
    return tuple(int(i) for i in np.unravel_index(np.argmax(mask), mask.shape))


def scaled_weights(weights: Floats, exponent: int) -> Floats:
    return np.where(weights > 0, np.maximum(np.ldexp(weights, exponent), SMALLEST), 0.0)


try:
    _swap_flush_mode = import_module("jeffreys._native.cpu").swap_flush_mode
except ImportError:  # only compiled code can change the mode
    _swap_flush_mode = int


def own_floating_point(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Decorate a public function, or a task of a thread or a worker.

    It keeps subnormal numbers, which PyTorch and JAX may have set the CPU to flush. The least of
    them marks a bin that is not empty. It also silences NumPy's floating-point errors, because the
    code relies on IEEE results throughout: the log of an empty bin is -inf, and tiny shares
    underflow to 0.
    """

    @wraps(function)
    def call(*arguments: Parameters.args, **options: Parameters.kwargs) -> Result:
        mode = _swap_flush_mode(0)
        try:
            with np.errstate(all="ignore"):
                return function(*arguments, **options)
        finally:
            _swap_flush_mode(mode)

    return call


def own_floating_point_in_methods(cls: Class) -> Class:
    for name, member in list(vars(cls).items()):
        if isinstance(member, FunctionType) and (name[0] != "_" or name in OTHER_ENTRIES):
            setattr(cls, name, own_floating_point(member))
    return cls
