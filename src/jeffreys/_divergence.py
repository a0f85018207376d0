"""Divergences between paired histograms, and the rows that the library works on."""

import math
from typing import Any

import numpy as np

from jeffreys import _backend
from jeffreys._data import Pairs, prepare_together, read_flat
from jeffreys._utils.arrays import cast, result_dtype
from jeffreys._utils.checks import check_flag
from jeffreys._utils.types import Array, Histograms, Smoothing


def divergence(p: Histograms, q: Histograms) -> Any:
    """Return the Jeffreys divergence J = sum (p - q) log(p / q) over the last axis.

    The arguments broadcast, and are not normalised. A bin that is empty on both sides adds 0;
    one that is empty on one side makes the result inf.
    """
    return _paired(p, q, symmetric=True)


def kl_divergence(p: Histograms, q: Histograms) -> Any:
    """Return the extended KL = sum p log(p / q) + q - p over the last axis.

    On histograms of sum 1 this is the usual KL. It is inf where q is empty and p is not.
    """
    return _paired(p, q, symmetric=False)


def _paired(p: Histograms, q: Histograms, symmetric: bool) -> Any:
    pairs = Pairs(p, q)
    out = np.empty(math.prod(pairs.shape))
    for span, left, right in pairs.blocks():
        if not _backend.kernels.divergences(left, right, symmetric, out[span]):
            pairs.explain()
    return cast(out, pairs.dtype).reshape(pairs.shape)[()]


def smooth(
    X: Histograms, *, smoothing: Smoothing = 0.0, pseudocount: float = 0.0, normalize: bool = True
) -> Array:
    """Return the dense rows that the library works on, in the shape of X.

    In order: add `pseudocount` to every bin; spread the share `smoothing` of each row's total
    evenly over its bins; and, with `normalize`, divide each row by its total.
    """
    blocks, shape = read_flat(X)
    out = np.empty(shape, result_dtype(blocks[0].dtype))
    flat = out.reshape(-1, shape[-1])
    parts, _ = prepare_together(blocks, smoothing, pseudocount, check_flag(normalize, "normalize"))
    for rows in (sliver for part in parts for sliver in part.slivers()):
        flat[rows.start : rows.start + rows.n] = cast(rows.prepared(), out.dtype)
    return out
