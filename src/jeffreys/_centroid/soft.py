"""The Jeffreys centroids of a soft clustering."""

from typing import Any

import numpy as np

from jeffreys._centroid.loss import block_losses
from jeffreys._data import Dataset, RowBlock
from jeffreys._metrics.jeffreys import empty_bin_error, find_empty_bin, first_error
from jeffreys._sums.groups import GroupSums
from jeffreys._sums.soft import Memberships, checked_memberships, sum_soft_groups
from jeffreys._utils.types import Array, Floats


def soft_sums(dataset: Dataset, memberships: Any) -> GroupSums:
    """Return the sums of the groups, or raise if they define no centroid."""
    sums = sum_soft_groups(dataset, memberships)
    if (mixed := sums.mixed_bins()).any():
        group = int(mixed.any(axis=1).argmax())
        raise empty_bin_error(dataset.reduce_beside(memberships, _fault, first_error, group, mixed))
    return sums


def _fault(rows: RowBlock, matrix: Any, group: int, mixed: Array) -> ValueError | None:
    pairs, members = Memberships.of(rows, checked_memberships(rows, matrix)[0]), np.zeros(rows.n)
    members[pairs.rows[pairs.groups == group]] = 1
    return find_empty_bin(rows.replace(weights=members), mixed[group, None])


def soft_losses(dataset: Dataset, memberships: Any, sums: GroupSums, centers: Floats) -> Floats:
    """As `mean_losses`."""
    shared = sums.weights_alone(), centers
    return dataset.reduce_beside(memberships, _losses, np.add, *shared, result_size=centers.size)


def _losses(rows: RowBlock, matrix: Any, sums: GroupSums, centers: Floats) -> Floats:
    pairs = Memberships.of(rows, checked_memberships(rows, matrix)[0])
    sums = sums.shifted(-pairs.exponent[:, None])
    return np.asarray(sum(block_losses(part, sums, centers) for part in pairs.copies(rows)))
