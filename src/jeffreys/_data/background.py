"""The background: the shares in which smoothing spreads its part of a row over the bins."""

import math
import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from jeffreys._data.block import RowBlock
from jeffreys._data.dataset import Dataset
from jeffreys._data.errors import Place, bad_value_error, bad_values
from jeffreys._data.loading import real_array
from jeffreys._data.names import Names, bin_order
from jeffreys._data.preprocessing import Preprocessing
from jeffreys._data.stats import RowStats
from jeffreys._data.unwrapping import unwrap
from jeffreys._utils.arrays import first_true
from jeffreys._utils.types import Floats

ROUNDOFF = 2.0**-53
MIN_SHARE = 1e-100  # a smaller one counts as empty, since its products would underflow


def is_mean(background: object) -> bool:
    if isinstance(background, str) and background != "mean":
        raise ValueError(f"background must be None, 'mean' or an array; got {background!r}")
    return isinstance(background, str)


def given_background(background: Any, bins: Names | None, d: int | None) -> Floats:
    """Return the user's array as shares, in the order of the `d` bins of the rows."""
    given = unwrap(background, "background")
    values = real_array(given, "background")
    values = values[0] if values.ndim == 2 and len(values) == 1 else values  # a sparse X.sum(0)
    order = bin_order(bins, given.bins, "X", "background") if values.ndim == 1 else None
    if values.ndim != 1 or d not in (None, len(values)):
        raise ValueError(
            "background must be None, 'mean' or an array with one value for each bin; got shape "
            f"{values.shape}" + f" for {d} bins" * (d is not None)
        )
    if (bad := bad_values(values)).any():
        raise bad_value_error(
            "background", values[first_true(bad)], Place.of_index(first_true(bad))
        )
    if not values.any():
        raise ValueError("background must have a positive value")
    return _as_shares((values if order is None else values[order]).astype(np.float64))


def _as_shares(values: Floats) -> Floats:
    # Shares stay as they are, so that a fit's own background gives the fit's bits.
    if values.max() > 1 or abs(math.fsum(values) - 1) > 4 * ROUNDOFF:
        values = np.ldexp(values, -np.frexp(values.max())[1])
        values /= math.fsum(values)
    # Empty bins get a trace, too small to show in the sum, so that a count there is finitely far.
    return np.where(values < MIN_SHARE, ROUNDOFF / len(values), values)


def mean_background(parts: Sequence[Dataset], stats: RowStats, pseudocount: float) -> Floats:
    """Return the weighted mean of the normalized rows that have counts; even if none has."""
    steps, exponent = Preprocessing(pseudocount, 0.0, True), -math.frexp(stats.max_weight)[1]
    blanks = stats.min_total == 0
    each = (part.with_preprocessing(steps).with_weights_scaled(exponent) for part in parts)
    sums = (part.reduce(_sum, operator.add, blanks, result_size=part.d) for part in each)
    total = reduce(operator.add, sums)
    return _as_shares(total if total.any() else np.ones(stats.d))


def _sum(rows: RowBlock, blanks: bool) -> Floats:
    rows = rows.replace(labels=None)
    if blanks:
        rows = rows.without_blank_rows()
    (a, m), weight = np.empty((2, 1, rows.d)), np.empty(1)
    rows.means(None, np.array([0, rows.n], np.int64), a, m, weight, roots=False)
    return np.asarray(a[0] * weight)
