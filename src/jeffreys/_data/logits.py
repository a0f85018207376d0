"""Rows that are given as logits. They get a dtype that says so, and stay where they are."""

from typing import Any, get_args

import numpy as np

from jeffreys._data.block import RowBlock, RowStats
from jeffreys._data.stored import StoredMatrix
from jeffreys._data.unwrapping import unwrap
from jeffreys._utils.checks import check_choice
from jeffreys._utils.containers import check_dtype, checked_array, is_dask, is_sparse, own_dtype
from jeffreys._utils.encodings import holds_logits, logits_of
from jeffreys._utils.errors import DataError
from jeffreys._utils.floating import MIN_SAFE
from jeffreys._utils.types import Array, Histograms, Input

INPUTS = get_args(Input)


def check_input(value: Any) -> Input:
    return "logits" if check_choice(value, "input", INPUTS) == "logits" else "histograms"


def input_of(dtype: np.dtype[Any]) -> Input:
    return "logits" if holds_logits(dtype) else "histograms"


def as_input(X: Histograms, input: Input, name: str = "X", any_order: bool = False) -> Histograms:
    """Return logits unwrapped and marked as such, and histograms as they are."""
    if input == "histograms" or check_input(input) == "histograms":
        return X
    given = unwrap(X, name, any_order)
    return given._replace(values=as_logits(given.values, name))


def as_logits(values: Any, name: str) -> Any:
    """Take and return the `values` of a Labeled."""
    if is_sparse(values):
        raise TypeError(
            f"{name} is sparse, so it cannot hold logits: the entries that it leaves out would be "
            "logits of 0, and not empty bins. Store their exponentials, and leave out `input`."
        )
    if isinstance(values, StoredMatrix):
        return StoredLogits(values, name)
    if is_dask(values):
        check_dtype(values.dtype, name)
        meta = np.empty((0,) * values.ndim, logits_of(own_dtype(values.dtype)))
        return values.map_blocks(as_logits, name, meta=meta, dtype=meta.dtype)
    array = checked_array(values, name)
    return array.view(logits_of(array.dtype))


class StoredLogits(StoredMatrix):
    def __init__(self, matrix: StoredMatrix, name: str) -> None:
        self._matrix = matrix
        self._name = name
        self.dtype = logits_of(own_dtype(matrix.dtype))
        self.shape = matrix.shape
        self.windows = matrix.windows

    def read(self, first: int, last: int) -> Array:
        logits: Array = as_logits(self._matrix.read(first, last), self._name)
        return logits


def refuse_far_logits(rows: RowBlock, stats: RowStats) -> None:
    """Raise if a prepared row with weight has a share that has lost its log.

    Only the formulas put such logs back. Fits and searches call this, unless their metric is
    finite, and so does not need them.
    """
    if not holds_logits(rows.dtype) or stats.prepared_range(rows.preprocessing)[0] >= MIN_SAFE:
        return
    where = rows.first_underflow()
    if where is not None:
        raise DataError(
            rows.name,
            "$argument's logit at $place is about 690 or more below the largest in its row, so its "
            "share is too small for a fit or a search. Pass $smoothing, such as 1e-9, or write "
            "-inf if that bin is masked.",
            where,
        )
