"""KL(row : center). Its centroid is the mean, and a center must have every bin of its rows."""

from collections.abc import Callable

import numpy as np

from jeffreys._data import DataError, Preprocessing, RowBlock, RowStats
from jeffreys._metrics.base import SummedMetric
from jeffreys._utils.floating import MIN_SAFE
from jeffreys._utils.types import Floats


class KullbackLeibler(SummedMetric):
    name = "kl"
    centroid_title = "Mean"
    symmetric = False
    finite = False
    has_log_sketches = True

    def centers_of_means(self, a: Floats, m: Floats, normalize: bool) -> Floats:
        return a

    def has_gaps(self, stats: RowStats, preprocessing: Preprocessing) -> bool:
        return stats.empty_bins > 0 and stats.prepared_range(preprocessing)[0] < MIN_SAFE

    def refuse_far_rows(
        self, rows: RowBlock, centers: Floats, nearest: Callable[[], Floats]
    ) -> None:
        if centers.all(axis=1).any():
            return
        for row in np.flatnonzero(np.isinf(nearest()) & rows.has_weight()).tolist():
            new = (rows[row : row + 1].prepared() > 0) & (centers == 0)
            if new.any(axis=1).all():  # or else KL has overflowed
                raise DataError(
                    "X",
                    "$argument has a count at $place, where the first center has none, and no "
                    "other center has all of that row's bins. So it is infinitely far from all of "
                    "them. Fit with $smoothing > 0 or with $a_pseudocount.",
                    rows.place(row, int(new[0].argmax())),
                )
