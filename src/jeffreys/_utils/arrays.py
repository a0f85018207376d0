"""Small helpers on arrays, and the rule for the type of a result."""

from typing import Any

import numpy as np

from jeffreys._utils.types import Array, Floats

FLOAT32, FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
SMALLEST = 5e-324  # the least positive float64, which keeps a bin from looking empty
MIN_SAFE = 1e-300  # a smaller value is too near the subnormals, and may underflow to an empty bin
# Between these, sums and products of a few values neither overflow nor underflow.
MIN_ORDINARY = 1e-100
MAX_ORDINARY = 1e100


def result_dtype(*dtypes: np.dtype[Any]) -> np.dtype[Any]:
    for dtype in dtypes:
        if dtype.char != "f":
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
