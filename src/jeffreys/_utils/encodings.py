"""Rows that are not plain numbers: logits, and bfloat16, for which NumPy has no type.

Each is a view of the user's memory, whose dtype has a named field. The name follows the rows
through every slice, copy and pickle, and tells the kernels how to read them. A second field of no
bytes keeps NumPy from casting the first, so code that forgets to decode them fails at once.
"""

from typing import Any

import numpy as np

from jeffreys._utils.types import Array, Floats

NO_CAST = "encoded", "V0"
BFLOAT16 = np.dtype([("bfloat16", np.uint16), NO_CAST])
# These two are also in softmax.pxd, which says why.
MIN_SHARE = 5e-324
MIN_LOG = -3e38


def logits_of(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return dtype if holds_logits(dtype) else np.dtype([("logit", dtype), NO_CAST])


def holds_logits(dtype: np.dtype[Any]) -> bool:
    return dtype.names == ("logit", "encoded")


def stored_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return dtype["logit"] if holds_logits(dtype) else dtype


def as_stored(X: Array) -> Array:
    """Return the numbers that the user gave. Those in bfloat16 are copied to float32."""
    X = X["logit"] if holds_logits(X.dtype) else X
    if not X.dtype.names or X.dtype != BFLOAT16:
        return X
    bits: Array = X["bfloat16"].astype(np.uint32)
    bits <<= 16
    return bits.view(np.float32)


def as_histograms(X: Array) -> Array:
    """Return the histograms that X stands for. Only a logit of -inf gives an empty bin."""
    if not holds_logits(X.dtype):
        return as_stored(X)
    logs = log_shares(X)
    return np.where(logs == -np.inf, 0.0, np.maximum(np.exp(logs), MIN_SHARE))


def log_shares(X: Array) -> Floats:
    """Return the log of the softmax of logits. A row with a NaN or +inf gives NaN."""
    logits = as_stored(X).astype(np.float64)
    top = logits.max(axis=-1, keepdims=True)
    gaps = np.maximum(logits - top, MIN_LOG)
    logs = gaps - np.log(np.exp(gaps).sum(axis=-1, keepdims=True))
    return np.where(logits == -np.inf, -np.inf, logs)


def empty_value(dtype: np.dtype[Any]) -> Array:
    """Return what an empty bin holds. Logits must be floats."""
    if not holds_logits(dtype):
        return np.zeros((), dtype)
    if stored_dtype(dtype) == BFLOAT16:
        return np.array(0xFF80, np.uint16).view(dtype)
    return np.array(-np.inf, stored_dtype(dtype)).view(dtype)
