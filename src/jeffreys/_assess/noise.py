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
# The standard deviations by which a statistic may exceed the mean of noise. The first limit is wide
# because rare bins give Pearson's statistic a long tail.
PEARSON_LIMIT = 10.0
DRAWN_LIMIT = 4.5
DRAWS = 19  # noise is above all of these one time in 20
# Each draw is as large as the sample, so these bound its rows and its stored values.
MAX_SAMPLE_ROWS = 2000
MAX_SAMPLE_VALUES = 2**19
MIN_SAMPLE_ROWS = 20  # however long they are, since a few rows could show no pattern
RARE_COUNTS = 50  # a bin is rare if it has fewer counts than this, or than there are rows
MAX_SHUFFLED = 2**21  # counts. A shuffle lists them one by one, so this bounds its memory
POWER_STEPS = 30  # they need not converge, since the sample and the draws get the same number
# If all the draws equal the sample, rounding must not decide. These margins are far above the
# rounding of the statistics, and far below their spread.
RELATIVE_MARGIN = 1e-9
ABSOLUTE_MARGIN = 1e-3


def is_noise(dataset: Dataset, rng: "np.random.Generator", pool: Pool) -> bool | None:
    """Return None if the rows, which have been checked, are not counts."""
    margins = dataset.reduce(_Margins.of_rows, _Margins.merge, result_size=dataset.d)
    totals = np.concatenate(margins.rows)
    if margins.fractions or totals.sum() > MAX_COUNTS:
        return None
    used = np.flatnonzero(totals)
    if len(used) < 2 or np.count_nonzero(margins.bins) < 2:
        return True

    # The first test takes one pass over all the rows, and finds any clear difference.
    if _pearson(dataset, margins.bins, totals[used]) > PEARSON_LIMIT:
        return False

    # The second compares a sample with tables of noise that have the same totals.
    affordable = max(MAX_SAMPLE_VALUES * len(used) // margins.stored, MIN_SAMPLE_ROWS)
    size = min(MAX_SAMPLE_ROWS, affordable, len(used))
    sample = dataset.take_sparse(np.sort(rng.choice(used, size, replace=False))).matrix()
    sample = sample[:, np.unique(sample.indices)]
    if sample.shape[1] < 2:
        return True

    def statistics_of_noise(seed: int) -> tuple[float, float]:
        own_rng = np.random.default_rng(seed)
        return _statistics(_redrawn(sample, own_rng), own_rng)

    seeds = rng.integers(2**63, size=DRAWS).tolist()
    drawn = np.array(list(pool.map(statistics_of_noise, seeds)))
    limits = drawn.mean(axis=0) + DRAWN_LIMIT * drawn.std(axis=0, ddof=1)
    limits = np.maximum(limits, drawn.max(axis=0))
    limits = limits * (1 + RELATIVE_MARGIN) + ABSOLUTE_MARGIN
    return bool((_statistics(sample, rng) <= limits).all())


class _Margins(NamedTuple):
    bins: Floats  # the totals of the bins
    rows: list[Floats]  # the totals of the rows, block by block
    stored: int  # values that are not 0
    fractions: int  # values that are not whole

    @classmethod
    def of_rows(cls, rows: RowBlock) -> "_Margins":
        X = rows.matrix()
        values = X if isinstance(X, np.ndarray) else X.data
        fractions = 0
        if values.dtype.kind not in "biu":
            fractions = int(np.count_nonzero(values != np.floor(values)))
        bins = np.asarray(X.sum(axis=0, dtype=float)).ravel()
        return cls(bins, [rows.totals()], int(np.count_nonzero(values)), fractions)

    def merge(self, other: "_Margins") -> "_Margins":
        return _Margins._make(map(operator.add, self, other))


def _pearson(dataset: Dataset, bins: Floats, totals: Floats) -> float:
    """Return by how many standard deviations chi-squared exceeds its mean."""
    count = totals.sum()
    d = np.count_nonzero(bins)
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

    n, d = X.shape
    pooled = X.sum(axis=0).astype(np.int64)
    order = np.argsort(pooled, kind="stable")
    is_rare = (pooled[order] < max(n, RARE_COUNTS)) & (pooled[order].cumsum() <= MAX_SHUFFLED)
    rare = order[is_rare]
    common = order[~is_rare]

    # Each piece of the result is (rows, bins, counts). First the rare counts are dealt out again.
    rows = np.repeat(np.arange(n), X[:, rare].sum(axis=1).astype(np.int64))
    bins = rng.permutation(np.repeat(rare, pooled[rare]))
    pieces: list[tuple[Array, Array, Array]] = [(rows, bins, np.ones(len(rows)))]
    if len(common):
        shares = pooled[common] / pooled[common].sum()
        totals = X[:, common].sum(axis=1).astype(np.int64)
        deep = totals > len(common)
        # A row with fewer counts than bins draws a bin for each count.
        rows = np.repeat(np.arange(n), np.where(deep, 0, totals))
        pieces.append((rows, rng.choice(common, len(rows), p=shares), np.ones(len(rows))))
        # Any other draws a count for each bin.
        rows = np.repeat(np.flatnonzero(deep), len(common))
        counts = rng.multinomial(totals[deep], shares).ravel()
        pieces.append((rows, np.tile(common, deep.sum()), counts))
    rows, bins, counts = map(np.concatenate, zip(*pieces, strict=True))
    return sparse.coo_array((counts, (rows, bins)), (n, d)).tocsr()


def _statistics(X: Any, rng: "np.random.Generator") -> tuple[float, float]:
    """Return the deviance G, and the variance along the main axis of the residuals.

    Both come as cube roots, which are nearly normal.
    """
    cells = X.tocoo()
    totals = X.sum(axis=1)
    shares = X.sum(axis=0) / X.sum()
    seen = cells.data > 0
    expected = totals[cells.row[seen]] * shares[cells.col[seen]]
    deviance = 2 * float((cells.data[seen] * np.log(cells.data[seen] / expected)).sum())

    # What is added keeps one count of a rare bin, or of a shallow row, from being the main axis.
    row_scales = (totals + np.median(totals)) ** -0.5
    bin_scales = 1 / (shares + shares.mean())
    # This is the power method on the scaled X - outer(totals, shares), which is never made dense.
    axis = rng.standard_normal(len(totals))
    transposed = X.T
    for _ in range(POWER_STEPS):
        scaled = axis * row_scales
        bins = (transposed @ scaled - shares * (totals * scaled).sum()) * bin_scales
        axis = (X @ bins - totals * (shares * bins).sum()) * row_scales
        variance = math.sqrt((axis * axis).sum())
        axis /= variance or 1
    return math.cbrt(deviance), math.cbrt(variance)
