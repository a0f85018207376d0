"""A start from the user's own centers."""

import numpy as np

from jeffreys._cluster.fit_data import LARGEST_TOTAL, FitData, normalized, refuse_blank_centers
from jeffreys._data import DataError, Place, read_centers
from jeffreys._utils.arrays import first_true
from jeffreys._utils.types import Floats


def checked_start(data: FitData, init: object, k: int) -> Floats:
    """Check the user's starting centers. They are normalized with the rows, never smoothed."""
    given, order = read_centers(init, "init", data.bins)
    centers = (given if order is None else given[..., order]).astype(np.float64, order="C")
    if centers.shape != (k, data.dataset.d):
        raise ValueError(f"init must have shape {(k, data.dataset.d)}; got {centers.shape}")
    gaps = data.metric.finite or data.has_gaps
    good = np.isfinite(centers) & (centers >= 0 if gaps else centers > 0)
    good[:, data.empty_bins] |= centers[:, data.empty_bins] == 0
    if not good.all():
        row, bin = first_true(~good)
        wanted = "finite and not negative" if gaps else "positive and finite"
        remedy = "" if gaps else " It is not smoothed for you: use jeffreys.smooth."
        raise DataError(
            "init",
            f"$argument must be {wanted}; it has {centers[row, bin]} at $place.{remedy}",
            Place(row, bin if order is None else int(order[bin])),
        )
    refuse_blank_centers(centers, "init")
    if data.dataset.preprocessing.normalize:
        centers = normalized(centers)
    elif centers.max() > LARGEST_TOTAL:
        raise ValueError(f"init has a value above {LARGEST_TOTAL:g}; rescale it with X")
    # Mass there would put the center infinitely far from every row.
    centers[:, data.empty_bins] = 0
    return centers
