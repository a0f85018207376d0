"""Arrays with leading batch axes, cut into matrices without copying the whole."""

import math
from collections.abc import Iterator

import numpy as np

from jeffreys._data.dense import DenseBlock
from jeffreys._data.preprocessing import RAW
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array


def items(array: Array, axes: int, first: int, last: int) -> Array:
    """Return items first..last of `array`, with its first `axes` axes counted as one."""
    if axes == 1:
        return array[first:last]
    if axes == 0 or array.flags.c_contiguous:
        return array.reshape(math.prod(array.shape[:axes]), *array.shape[axes:])[first:last]
    if last - first == 1:
        return np.asarray(array[np.unravel_index(first, array.shape[:axes])])[None]
    return np.asarray(array[np.unravel_index(np.arange(first, last), array.shape[:axes])])


def flat_rows(array: Array, name: str, first: int, last: int) -> DenseBlock:
    """Return histograms first..last of an array of any rank."""
    rows = DenseBlock(items(array, array.ndim - 1, first, last), RAW, name)
    rows.start, rows.row_shape = first, array.shape[:-1]
    return rows


def flat_blocks(array: Array, name: str) -> Iterator[DenseBlock]:
    for first, last in cut(math.prod(array.shape[:-1]), 2**17 / array.shape[-1]):
        yield flat_rows(array, name, first, last)
