"""Divergences between paired histograms, and the rows that the library works on."""

import math
from typing import Any

import numpy as np

from jeffreys import _backend
from jeffreys._data import read_rows
from jeffreys._data.arrays import real_array
from jeffreys._data.batches import flat_blocks, items
from jeffreys._data.columns import check_columns, column_names
from jeffreys._data.containers import is_sparse
from jeffreys._data.errors import Place, bad_value_error, bad_values
from jeffreys._data.preparation import prepare_together
from jeffreys._utils.arrays import cast, first_true, result_dtype
from jeffreys._utils.checks import check_flag
from jeffreys._utils.threads import cut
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


def _with_bins(value: Histograms, name: str) -> Array:
    array = real_array(value, name)
    if array.ndim == 0 or array.shape[-1] == 0:
        raise ValueError(f"{name} needs bins along its last axis; its shape is {array.shape}")
    return array


def _paired(p: Histograms, q: Histograms, symmetric: bool) -> Any:
    check_columns(column_names(q), column_names(p), "q")
    given = {"p": _with_bins(p, "p"), "q": _with_bins(q, "q")}
    left, right = given.values()
    try:
        # One bin against many is likelier a mistake than a constant histogram.
        if left.shape[-1] != right.shape[-1]:
            raise ValueError
        left, right = np.broadcast_arrays(left, right)
    except ValueError:
        raise ValueError(
            f"p and q need the same number of bins, and other axes that broadcast; their shapes "
            f"are {left.shape} and {right.shape}"
        ) from None
    *shape, d = left.shape
    out = np.empty(math.prod(shape))
    for first, last in cut(len(out), 2**17 / d):
        pair = items(left, len(shape), first, last), items(right, len(shape), first, last)
        if not _backend.kernels.divergences(*pair, symmetric, out[first:last]):
            for name, array in given.items():
                if (bad := bad_values(array)).any():
                    raise bad_value_error(
                        name, array[first_true(bad)], Place.of_index(first_true(bad))
                    )
    return cast(out, result_dtype(left.dtype, right.dtype)).reshape(shape)[()]


def smooth(
    X: Histograms, *, smoothing: Smoothing = 0.0, pseudocount: float = 0.0, normalize: bool = True
) -> Array:
    """Return the dense rows that the library works on, in the shape of X.

    In order: add `pseudocount` to every bin; spread the share `smoothing` of each row's total
    evenly over its bins; and, with `normalize`, divide each row by its total.
    """
    X = X if is_sparse(X) and X.ndim == 2 else _with_bins(X, "X")
    blocks = [read_rows(X)] if is_sparse(X) else flat_blocks(X, "X")
    out = np.empty(X.shape, result_dtype(X.dtype))
    flat = out.reshape(-1, X.shape[-1])
    parts, _ = prepare_together(
        [*blocks], smoothing, pseudocount, check_flag(normalize, "normalize")
    )
    for rows in (sliver for part in parts for sliver in part.slivers()):
        flat[rows.start : rows.start + rows.n] = cast(rows.prepared(), out.dtype)
    return out
