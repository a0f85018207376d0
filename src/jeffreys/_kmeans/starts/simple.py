"""The starts that need no search: given centers, random rows and random partitions."""

from collections.abc import Iterator

import numpy as np

from jeffreys._data import DataError, LocalDataset, Place, RowBlock, read_centers
from jeffreys._kmeans.problem import FEW_ROWS, LARGEST_TOTAL, FitData, Problem
from jeffreys._kmeans.starts.coreset import CoresetSampler
from jeffreys._metrics import Metric
from jeffreys._model.codebook import normalized, refuse_blank_centers
from jeffreys._utils.arrays import first_true
from jeffreys._utils.threads import Pool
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


def rows_at_hand(problem: Problem, most: int = FEW_ROWS, size: int | None = None) -> RowBlock:
    """Rows that are elsewhere are fetched if they are at most `most`; or else about `size` are."""
    data, dataset = problem.data, problem.data.dataset
    if isinstance(dataset, LocalDataset):
        return dataset.rows
    if dataset.n <= most:
        return dataset.take(np.arange(dataset.n))
    problem.progress.show("sampling rows for the seeds")
    sampler = CoresetSampler.by_weight(data)
    return sampler.draw(data, size or max(40 * problem.options.k, 2000), problem.rng)


def starts_from_partitions(problem: Problem) -> Iterator[Floats]:
    rows, k = rows_at_hand(problem), problem.options.k
    usable, metric, pool = rows.has_weight(), problem.data.metric, problem.pool
    for _ in range(problem.options.runs):
        labels = np.zeros(rows.n, np.int32)
        labels[usable] = problem.rng.permutation(np.arange(usable.sum(), dtype=np.int32) % k)
        yield centers_of_partition(rows.replace(labels=labels), k, metric, pool)


def centers_of_partition(rows: RowBlock, k: int, metric: Metric, pool: Pool) -> Floats:
    """Return k centroids of labeled rows. Where labels are unused, centroids are repeated."""
    sums = metric.group_sums(LocalDataset(rows, pool), k)
    a, m = (mean[np.resize(np.flatnonzero(sums.has_weight()), k)] for mean in sums.means())
    return metric.centers_of_means(a, m, rows.preprocessing.normalize, pool)


def starts_from_rows(problem: Problem) -> Iterator[Floats]:
    rows, k = rows_at_hand(problem), problem.options.k
    usable = np.flatnonzero(rows.has_weight())
    for _ in range(problem.options.runs):
        # The k least of exponential / weight are a weighted draw without replacement.
        keys = np.log(problem.rng.standard_exponential(len(usable)))
        if rows.weights is not None:
            keys -= np.log(rows.weights[usable])
        yield rows[np.resize(usable[np.argsort(keys)[:k]], k)].prepared()
