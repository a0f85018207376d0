"""Two arguments whose histograms are compared one to one."""

import math
from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from jeffreys._data.arrays import array_with_bins
from jeffreys._data.batches import items
from jeffreys._data.errors import Place, bad_value_error, bad_values
from jeffreys._data.names import check_columns, column_names
from jeffreys._utils.arrays import first_true, result_dtype
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Histograms


class Pairs:
    """p and q, broadcast. `shape` is theirs without the bins; the kernel checks their values."""

    def __init__(self, p: Histograms, q: Histograms) -> None:
        check_columns(column_names(q), column_names(p), "q")
        given = self._given = {"p": array_with_bins(p, "p"), "q": array_with_bins(q, "q")}
        left, right = given.values()
        try:
            # One bin against many is likelier a mistake than a constant histogram.
            if left.shape[-1] != right.shape[-1]:
                raise ValueError
            left, right = np.broadcast_arrays(left, right)
        except ValueError:
            raise ValueError(
                f"p and q need the same number of bins, and other axes that broadcast; their "
                f"shapes are {left.shape} and {right.shape}"
            ) from None
        self._sides, self.shape = (left, right), left.shape[:-1]
        self.dtype = result_dtype(left.dtype, right.dtype)

    def blocks(self) -> Iterator[tuple[slice, Array, Array]]:
        """Yield spans of the flattened pairs, each with its rows of p and of q."""
        (left, right), axes = self._sides, len(self.shape)
        for first, last in cut(math.prod(self.shape), 2**17 / left.shape[-1]):
            yield (
                slice(first, last),
                items(left, axes, first, last),
                items(right, axes, first, last),
            )

    def explain(self) -> NoReturn:
        """Raise the error for the first value that the kernel refused."""
        for name, array in self._given.items():
            if (bad := bad_values(array)).any():
                raise bad_value_error(name, array[first_true(bad)], Place.of_index(first_true(bad)))
        raise ValueError("p or q changed while it was being read")
