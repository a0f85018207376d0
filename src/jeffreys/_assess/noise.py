"""Whether rows differ by more than counting noise: as draws from one histogram would.

docs/internals/mathematics.md has the two tests.
"""

import math
import operator
from typing import Any, NamedTuple

import numpy as np

from jeffreys._data import Dataset, RowBlock
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats

MAX_COUNTS = 1e14  # larger whole numbers are rounded ones
# Standard deviations above the mean of noise. Pearson's statistic can have a long tail.
PEARSON_LIMIT, DRAWN_LIMIT = 10.0, 4.5
DRAWS, MAX_ROWS, MAX_STORED = 19, 2000, 2**19
RARE, MAX_SHUFFLED = 50, 2**21  # counts: of a rare bin, unless there are more rows; and of all
POWER_STEPS = 30


class TableTotals(NamedTuple):
    bins: Floats  # the totals of the bins
    rows: list[Floats]
    stored: int
    fractions: int  # values that are not whole

    def merge(self, other: "TableTotals") -> "TableTotals":
        return TableTotals._make(map(operator.add, self, other))


def is_noise(dataset: Dataset, rng: "np.random.Generator", pool: Pool) -> bool | None:
    """Return None if the rows, which have been checked, are not counts."""
    margins = dataset.reduce(_margins, TableTotals.merge, result_size=dataset.d)
    totals = np.concatenate(margins.rows)
    if margins.fractions or totals.sum() > MAX_COUNTS:
        return None
    used = np.flatnonzero(totals)
    if len(used) < 2 or np.count_nonzero(margins.bins) < 2:
        return True
    if _pearson(dataset, margins.bins, totals[used]) > PEARSON_LIMIT:
        return False
    size = min(MAX_ROWS, max(MAX_STORED * len(used) // margins.stored, 20), len(used))
    sample = dataset.take_sparse(np.sort(rng.choice(used, size, False))).matrix()
    sample = sample[:, np.unique(sample.indices)]
    if sample.shape[1] < 2:
        return True

    def of_noise(seed: int) -> tuple[float, float]:
        own = np.random.default_rng(seed)
        return _statistics(_redrawn(sample, own), own)

    drawn = np.array([*pool.map(of_noise, rng.integers(2**63, size=DRAWS).tolist())])
    limits = np.maximum(drawn.mean(axis=0) + DRAWN_LIMIT * drawn.std(axis=0, ddof=1), drawn.max(0))
    return bool((_statistics(sample, rng) <= limits * (1 + 1e-9) + 1e-3).all())


def _margins(rows: RowBlock) -> TableTotals:
    X = rows.matrix()
    values = X if isinstance(X, np.ndarray) else X.data
    fractions = (
        np.count_nonzero(values != np.floor(values)) if values.dtype.kind not in "biu" else 0
    )
    bins = np.asarray(X.sum(axis=0, dtype=float)).ravel()
    return TableTotals(bins, [rows.totals()], int(np.count_nonzero(values)), int(fractions))


def _pearson(dataset: Dataset, bins: Floats, totals: Floats) -> float:
    """Return by how many standard deviations chi-squared exceeds its mean."""
    count, d = totals.sum(), np.count_nonzero(bins)
    inverses = np.where(bins > 0, count / bins, 0)
    statistic = dataset.reduce(_squares, operator.add, inverses) - count
    mean = (len(totals) - 1) * (d - 1) * count / (count - 1)
    variance = (2 * (d - 1) + (inverses.sum() - d * d - 2 * d + 2) / totals).sum()
    return float(statistic - mean) / math.sqrt(max(variance, 1))


def _squares(rows: RowBlock, inverses: Floats) -> float:
    shares = rows.frequencies()
    return float((((shares * shares) * inverses).sum(axis=1) * rows.totals()).sum())


def _redrawn(X: Any, rng: "np.random.Generator") -> Any:
    """Return rows with the same totals, from the pooled histogram.

    The counts of rare bins are shuffled and not drawn, since a draw would lose many of those bins.
    """
    from scipy import sparse

    (n, d), pooled = X.shape, X.sum(axis=0).astype(np.int64)
    order = np.argsort(pooled, kind="stable")
    is_rare = (pooled[order] < max(n, RARE)) & (pooled[order].cumsum() <= MAX_SHUFFLED)
    rare, common = order[is_rare], order[~is_rare]
    of_rare, of_common = (X[:, bins].sum(axis=1).astype(np.int64) for bins in (rare, common))
    rows, bins = (
        [np.repeat(np.arange(n), of_rare)],
        [rng.permutation(np.repeat(rare, pooled[rare]))],
    )
    counts: list[Array] = [np.ones(len(rows[0]))]
    if len(common):
        shares, deep = pooled[common] / pooled[common].sum(), of_common > len(common)
        rows.append(np.repeat(np.arange(n), of_common * ~deep))
        bins.append(rng.choice(common, len(rows[1]), p=shares))
        counts += [np.ones(len(rows[1])), rng.multinomial(of_common[deep], shares).ravel()]
        rows.append(np.repeat(np.flatnonzero(deep), len(common)))
        bins.append(np.tile(common, deep.sum()))
    cells = np.concatenate(rows), np.concatenate(bins)
    return sparse.coo_array((np.concatenate(counts), cells), (n, d)).tocsr()


def _statistics(X: Any, rng: "np.random.Generator") -> tuple[float, float]:
    """Return the deviance G, and the variance along the main axis of the residuals.

    Both come as cube roots, which are nearly normal.
    """
    cells, totals, shares = X.tocoo(), X.sum(axis=1), X.sum(axis=0) / X.sum()
    seen = cells.data > 0
    expected = totals[cells.row[seen]] * shares[cells.col[seen]]
    deviance = 2 * float((cells.data[seen] * np.log(cells.data[seen] / expected)).sum())
    # What is added keeps one count of a rare bin, or of a shallow row, from being the main axis.
    of_rows, of_bins = (totals + np.median(totals)) ** -0.5, 1 / (shares + shares.mean())
    axis, across = rng.standard_normal(len(totals)), X.T
    for _ in range(POWER_STEPS):
        scaled = axis * of_rows
        bins = (across @ scaled - shares * (totals * scaled).sum()) * of_bins
        axis = (X @ bins - totals * (shares * bins).sum()) * of_rows
        variance = math.sqrt((axis * axis).sum())
        axis /= variance or 1
    return math.cbrt(deviance), math.cbrt(variance)
