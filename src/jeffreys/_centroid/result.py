"""What `frequency_centroid` returns with `full_output`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jeffreys._utils.types import Array, Floats

REPORT_FIELDS = 5  # n_iter, converged, multiplier, loss, bound


@dataclass(frozen=True, eq=False)
class CentroidResult:
    """A centroid with the facts of its solve. For batches and labels, each is an array."""

    centroid: Array
    loss: Any  # the weighted mean J to the rows
    n_iter: Any
    converged: Any
    multiplier: Any  # lambda; NaN for approximations
    bound: Any  # on loss / optimal loss


def result_of_report(centroid: Array, report: Floats) -> CentroidResult:
    n_iter, converged, multiplier, loss, bound = np.moveaxis(report, -1, 0)
    facts = loss, n_iter.astype(int), converged.astype(bool), multiplier, bound
    return CentroidResult(centroid, *(fact if fact.ndim else fact.item() for fact in facts))
