"""Warnings about input that is valid, and yet is likely to give an answer that nobody meant."""

import operator
from collections.abc import Sequence
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np

from jeffreys._data.block import RowBlock
from jeffreys._data.dataset import Dataset
from jeffreys._data.stats import AUTO_SMOOTHING, RowStats
from jeffreys._utils.floating import ignoring
from jeffreys._utils.types import Array
from jeffreys._utils.warning import ShapeWarning, SmoothingWarning, warn

FEW = 0.05  # of the rows
BLANK_ROWS = "X has no counts in"
ONE_BIN = "If these are histograms of shape (bins, 1), as OpenCV returns, flatten each with ravel()"
PAIRS = (
    "If these are (id, value) pairs, as gensim returns, convert a list of documents with "
    "gensim.matutils.corpus2csc(documents, num_terms).T"
)


def doubt_one_bin(rows: int, d: int, name: str = "X") -> None:
    if d == 1 and rows > 1:
        warn(f"{name} has {rows} histograms of one bin each. {ONE_BIN}.", ShapeWarning)


def are_pairs(items: Any) -> bool:
    """Tell whether a list is one document of (id, value) tuples, or starts with such documents."""
    if type(items) is not list or not items:
        return False
    if type(items[0]) is list:
        documents = [each for each in items[:20] if type(each) is not list or each]
        return bool(documents) and all(map(_has_rising_ids, documents))
    if not _has_rising_ids(items):
        return False
    # Rows of two counts may be written as tuples too.
    shares = not any(isinstance(value, Integral) for _, value in items[:100])
    steps = np.diff(values := [value for _, value in items[:100]])
    return shares or bool(min(values) <= 2 and len(steps) > 1 and steps.min() <= 0 <= steps.max())


def _has_rising_ids(pairs: Any) -> bool:
    if type(pairs) is not list or type(pairs[0]) is not tuple:
        return False
    some = pairs[:100]
    if not all(type(pair) is tuple and len(pair) == 2 for pair in some):
        return False
    typed = all(isinstance(id, Integral) and isinstance(value, Real) for id, value in some)
    # Topics may come in the order of their shares.
    return typed and (
        all(a[0] < b[0] for a, b in pairwise(some))
        or (len(dict(some)) == len(some) and all(1 > a[1] >= b[1] for a, b in pairwise(some)))
    )


def doubt_blank_rows(dataset: Dataset, stats: RowStats, pseudocount: float) -> None:
    """Warn of normalised rows that smoothing or a pseudocount makes from nothing."""
    may_have = stats.empty_bins >= stats.d and stats.least_total <= pseudocount * stats.d * 1.000001
    if may_have and (count := dataset.reduce(_blank_rows, operator.add)):
        warn(
            f"{BLANK_ROWS} {count} of its {stats.rows} rows, which so count as uniform (or as the "
            "background). Leave them out, or give them a weight of 0.",
            SmoothingWarning,
        )


def _blank_rows(rows: RowBlock) -> int:
    return int(np.count_nonzero(rows.is_blank() & rows.has_weight()))


def doubt_auto_smoothing(datasets: Sequence[Dataset], stats: RowStats) -> None:
    """Counts have empty bins by nature. In other rows, a few are likely to be underflow."""
    if stats.empty_share > FEW or any(each.dtype.kind != "f" for each in datasets):
        return
    count = sum(each.reduce(_rows_with_odd_zeros, operator.add) for each in datasets)
    if 0 < count <= FEW * stats.rows:
        warn(
            f"only {count} of {stats.rows} rows have an empty bin, and for them smoothing='auto' "
            f"smooths every row by {AUTO_SMOOTHING}. If those zeros are underflow, compute the "
            "rows in float64, or pass a small smoothing such as 1e-9. Or else pass smoothing=0.1.",
            SmoothingWarning,
        )


def _rows_with_odd_zeros(rows: RowBlock) -> int:
    if not rows.n or (rows.d < 2**16 and _are_counts(rows[:4].raw(), most_unit=0)):
        return 0
    gaps = np.flatnonzero(rows.has_empty_bin() & ~rows.is_blank() & rows.has_weight())
    return 0 if not len(gaps) or _are_counts(rows[gaps[:8]].raw(), most_unit=32) else len(gaps)


@ignoring("all")
def _are_counts(X: Array, most_unit: int) -> bool:
    """Tell whether most rows are whole numbers, or scaled ones whose least is up to `most_unit`."""
    X = X.astype(float)
    fits = (np.round(X) == X).all(axis=1) & (X.max(axis=1) > 1)
    ratios = X / np.where(X > 0, X, np.inf).min(axis=1, keepdims=True)
    for unit in range(1, most_unit + 1):
        counts = ratios * unit
        near = np.abs(counts - np.round(counts)) <= 1e-4 + 3e-7 * counts
        fits |= near.all(axis=1) & (counts.max(axis=1) < 1e6) & (ratios.max(axis=1) > 0)
    return bool(fits.mean() >= 0.5)
