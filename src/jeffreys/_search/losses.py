"""The loss of a fast fit, from float32 estimates whose error is measured on a sample of the rows.

docs/internals/start.md has the method.
"""

import math
from typing import NamedTuple

import numpy as np

from jeffreys import _backend
from jeffreys._data import RowBlock, RowStats
from jeffreys._metrics import Metric
from jeffreys._search.routes import EstimatedSearch, Router
from jeffreys._utils.types import Array, Floats, Labels

ACCURACY = 1e-7  # that the loss must have, as a share of itself
# The sample's estimate of the error must be within the accuracy by so many standard errors.
STANDARD_ERRORS = 5
# Rows that each hold more of the loss than this are so few that the sample may have none of them.
MAX_ROW_SHARE = 1e-3
# With more bins, float32 sums are too long to give the loss of a fast fit its digits.
MAX_ROUGH_BINS = 8192


class RoughLabeling(NamedTuple):
    labels: Labels  # they are exact
    loss: float | None  # None if the estimates are not accurate enough
    has_rows: Array  # marks the clusters that do


def rough_labeling(
    rows: RowBlock, stats: RowStats, centers: Floats, metric: Metric
) -> RoughLabeling | None:
    """Label the rows by a search that leaves estimates, or return None if no such one serves."""
    if rows.weights is not None or not rows.preprocessing.normalize or rows.d > MAX_ROUGH_BINS:
        return None
    search = Router(rows, stats, len(centers), False, metric).for_one_search(centers, 1)
    if not isinstance(search, EstimatedSearch):
        return None
    labels = np.empty(rows.n, np.int32)
    estimates = np.empty(rows.n, np.float32)
    search.nearest(rows, 1, labels, None, estimates=estimates)

    reports = np.empty((-(-rows.n // _backend.search.SECTION_ROWS), 4))
    used = np.zeros(len(centers), np.intp)
    given = rows.raw(), rows.preprocessing, metric.name
    _backend.search.rough_loss(*given, centers, labels, estimates, reports, used)
    sums, largest, errors, squared_errors = reports.T
    loss = float(sums.sum() - errors.sum())
    is_accurate = (
        STANDARD_ERRORS * math.sqrt(squared_errors.sum()) < ACCURACY * loss
        and largest.max() < MAX_ROW_SHARE * loss
    )
    return RoughLabeling(labels, loss if is_accurate else None, used > 0)
