"""A start from the user's own centres."""

import numpy as np

from jeffreys._cluster.fit_data import LARGEST_TOTAL, FitData, normalised, refuse_blank_centres
from jeffreys._data import DataError, Place, read_centres
from jeffreys._utils.arrays import first_true
from jeffreys._utils.types import Floats


def checked_start(data: FitData, init: object, k: int) -> Floats:
    """Check the user's starting centres. They are normalised with the rows, never smoothed."""
    given, order = read_centres(init, "init", data.bins)
    centres = (given if order is None else given[..., order]).astype(np.float64, order="C")
    if centres.shape != (k, data.dataset.d):
        raise ValueError(f"init must have shape {(k, data.dataset.d)}; got {centres.shape}")
    gaps = data.metric.finite or data.has_gaps
    good = np.isfinite(centres) & (centres >= 0 if gaps else centres > 0)
    good[:, data.empty_bins] |= centres[:, data.empty_bins] == 0
    if not good.all():
        row, bin = first_true(~good)
        wanted = "finite and not negative" if gaps else "positive and finite"
        remedy = "" if gaps else " It is not smoothed for you: use jeffreys.smooth."
        raise DataError(
            "init",
            f"$argument must be {wanted}; it has {centres[row, bin]} at $place.{remedy}",
            Place(row, bin if order is None else int(order[bin])),
        )
    refuse_blank_centres(centres, "init")
    if data.dataset.preprocessing.normalize:
        centres = normalised(centres)
    elif centres.max() > LARGEST_TOTAL:
        raise ValueError(f"init has a value above {LARGEST_TOTAL:g}; rescale it with X")
    # Mass there would put the centre infinitely far from every row.
    centres[:, data.empty_bins] = 0
    return centres
