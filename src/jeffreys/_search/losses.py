"""The loss of a fast fit, from float32 estimates whose error is measured on a sample of the rows.

docs/internals/start.md has the method.
"""

import math

import numpy as np

from jeffreys import _backend
from jeffreys._data import RowBlock
from jeffreys._metrics import Metric
from jeffreys._utils.types import Array, Floats, Labels

ACCURACY = 1e-7  # that the loss must have, as a share of itself
# The sample's estimate of the error must be within the accuracy by so many standard errors.
STANDARD_ERRORS = 5
# Rows that each hold more of the loss than this are so few that the sample may have none of them.
MAX_ROW_SHARE = 1e-3


def rough_loss(
    rows: RowBlock, least: float, centers: Floats, labels: Labels, metric: Metric
) -> tuple[float | None, Array]:
    """Return the loss, or None if it is not accurate enough; and marks on the clusters with rows.

    The rows are normalized and have no weights, and `can_estimate` holds for them.
    """
    reports = np.empty((-(-rows.n // _backend.search.SECTION_ROWS), 4))
    used = np.zeros(len(centers), np.intp)
    given = rows.raw(), rows.preprocessing, least, metric.name
    _backend.search.rough_loss(*given, centers, labels, reports, used)
    estimates, largest, errors, squared_errors = reports.T
    loss = float(estimates.sum() - errors.sum())
    is_accurate = (
        STANDARD_ERRORS * math.sqrt(squared_errors.sum()) < ACCURACY * loss
        and largest.max() < MAX_ROW_SHARE * loss
    )
    return (loss if is_accurate else None), used > 0
