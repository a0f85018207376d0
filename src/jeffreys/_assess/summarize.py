"""One pass that finds what is in each cluster."""

import operator
from typing import Any, NamedTuple

import numpy as np

from jeffreys._assess.summary import MAX_DRAWN, ClusterSummary
from jeffreys._data import (
    DataError,
    Dataset,
    Names,
    RowBlock,
    as_input,
    read_classes,
    read_dataset,
    read_weights,
    unwrap,
)
from jeffreys._utils.floating import own_floating_point
from jeffreys._utils.tables import largest
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Histograms, Input

SAMPLED = 1000  # rows for the plot's heat map, which has no room to show more
MIN_SAMPLED = 30  # of each cluster, so that a small one can still be seen
MAX_NUMBERED = 2**12  # labels above it, and above the count of rows, are names and not numbers
MAX_IDLE_VALUES = 2**20  # likewise if most places have no rows, and their NaNs would cost much
TALLY_DISCOUNT = 16  # a tally is so much cheaper to merge than sums that smaller blocks repay it
HALF_TOLERANCE = 1e-12  # above the rounding of a running sum of weights, and below any real weight


@own_floating_point
def summarize(
    X: Histograms,
    labels: Any,
    weights: Any = None,
    *,
    input: Input = "histograms",
    n_threads: int | None = None,
) -> ClusterSummary:
    """Find what is in each cluster, from the rows as they are given, with no smoothing.

    It takes one pass over X, and sparse rows stay sparse. Rows with no counts are left out,
    whatever their labels, at the cost of a second pass.

    Parameters
    ----------
    X : array_like of shape (n, d)
        One histogram a row.
    labels : array_like of shape (n,), or KMeansResult
        Each row's cluster. Integers from 0 are the clusters' places in the summary; one that has no
        rows gets NaN. Other labels, such as text, are sorted. So are integers that would leave
        most of a large summary NaN, such as years.
    weights : array_like of shape (n,) or "totals", optional
        Non-negative. They weigh the means, the prevalence and the medians, but not the sizes.
        With "totals", each row counts by its sum.
    input : {"histograms", "logits"}, default "histograms"
        With "logits", each row stands for its softmax, and -inf is an empty bin.
    n_threads : int, optional
        By default, or if -1, the CPUs that this process may use. Results do not depend on it.

    Returns
    -------
    ClusterSummary
        The sizes, the means and the markers, with a table and a plot.

    See Also
    --------
    stability : Whether the clusters would be found again.

    Examples
    --------
    >>> summary = jeffreys.summarize([[9, 1, 0], [7, 3, 0], [0, 2, 8]], [0, 0, 1])
    >>> summary.sizes.tolist(), summary.means.round(2).tolist()
    ([2, 1], [[0.8, 0.2, 0.0], [0.0, 0.2, 0.8]])
    """
    with Pool(n_threads) as pool:
        X = unwrap(as_input(X, input), "X")
        dataset = read_dataset(X, pool)
        n = dataset.n
        if not n:
            raise DataError("X", "$argument has no rows")
        codes, names = read_classes(labels, X.rows, n)
        given = np.ones(n) if weights is None else read_weights(weights, X.rows, dataset)
        if not given.any():
            raise ValueError("weights must not all be zero")
        summary, blank = _summarize(dataset, *_numbered(codes, names, dataset.d), given, X.bins)
        if not blank.any():
            return summary
        if not given[~blank].any():
            raise DataError("X", "$argument has no counts in any row with weight")
        # Only the pass shows which rows have no counts, so it is made again without them.
        kept, kept_codes = np.unique(codes[~blank], return_inverse=True)
        codes = np.zeros_like(codes)
        codes[~blank] = kept_codes
        groups, clusters = _numbered(codes, names[kept], dataset.d)
        return _summarize(dataset, groups, clusters, given * ~blank, X.bins)[0]


def _summarize(
    dataset: Dataset, groups: Array, clusters: Array, weights: Floats, bins: Names | None
) -> tuple[ClusterSummary, Array]:
    """Return the summary, and mark the rows that have no counts."""
    from scipy import sparse

    k = len(clusters)
    used = np.flatnonzero(weights)
    sizes = np.bincount(groups[used], minlength=k)
    # NumPy sorts small integer types in linear time.
    by_cluster = used[np.argsort(groups[used].astype(np.min_scalar_type(k)), kind="stable")]
    members = np.split(by_cluster, sizes.cumsum()[:-1])
    shares, scales = _scaled(weights, groups, members)
    sampled = _sampled(members, sizes, dataset.n)

    beside = np.column_stack([groups, shares, sampled])
    size = k * dataset.d // TALLY_DISCOUNT
    tally = dataset.reduce_beside(beside, _tally, _Tally.merge, k, result_size=size)

    totals = np.concatenate(tally.totals)
    cluster_weights = np.bincount(groups, shares, k)
    summary = ClusterSummary(
        clusters,
        sizes,
        tally.frequencies / cluster_weights[:, None],
        np.minimum(tally.occupied / cluster_weights[:, None], 1),
        np.array([_median(totals[own], shares[own]) for own in members]),
        Names.stored(bins)[0],
        _mean_weights=cluster_weights * scales,
        _row_weights=cluster_weights * scales,
        _weighted=bool(((shares > 0) & (shares * scales[groups] < 1)).any()),
        _sample=sparse.csr_array(sparse.vstack(tally.samples)),
        _sample_clusters=groups[sampled],
    )
    return summary, totals == 0


def _numbered(codes: Array, names: Array, d: int) -> tuple[Array, Array]:
    """Return each row's place in the summary, and the label of each place."""
    if names.dtype.kind not in "iu" or names[0] < 0 or (np.diff(names) < 0).any():
        return codes, names
    k = int(names[-1]) + 1
    idle = k - len(names)
    if k > max(len(codes), MAX_NUMBERED) or (idle > len(names) and idle * d > MAX_IDLE_VALUES):
        return codes, names
    return names.astype(np.intp)[codes], np.arange(k)


def _scaled(weights: Floats, groups: Array, members: list[Array]) -> tuple[Floats, Floats]:
    """Return the weights over their cluster's largest, and those over the largest of all."""
    peaks = np.array([weights[own].max(initial=0) for own in members])
    return weights / np.where(peaks > 0, peaks, 1)[groups], peaks / peaks.max()


def _sampled(members: list[Array], sizes: Array, n: int) -> Array:
    """Mark rows from all over each cluster that is drawn."""
    marks = np.zeros(n, bool)
    drawn = largest(sizes, MAX_DRAWN)
    for j in drawn:
        count = min(max(SAMPLED * sizes[j] // sizes[drawn].sum(), MIN_SAMPLED), sizes[j])
        marks[members[j][np.arange(count, dtype=np.int64) * sizes[j] // max(count, 1)]] = True
    return marks


class _Tally(NamedTuple):
    frequencies: Floats  # (k, d), weighted sums
    occupied: Floats
    totals: list[Floats]
    samples: list[Any]

    def merge(self, other: "_Tally") -> "_Tally":
        return _Tally._make(map(operator.add, self, other))


def _tally(rows: RowBlock, beside: Floats, k: int) -> _Tally:
    from scipy import sparse

    rows.scan(0.0)
    groups, shares, sampled = beside.T
    columns = np.arange(rows.n + 1)
    owners = sparse.csc_array((shares.copy(), groups.astype(np.intp), columns), (k, rows.n))
    frequencies = rows.frequencies()
    sums = (owners @ each for each in (frequencies, rows.matrix() > 0))
    weighted, occupied = (each if isinstance(each, np.ndarray) else each.toarray() for each in sums)
    sample = sparse.csr_array(frequencies[np.flatnonzero(sampled)], dtype=np.float32)
    return _Tally(weighted, occupied, [rows.totals()], [sample])


def _median(values: Floats, weights: Floats) -> float:
    if not len(values):
        return np.nan
    if weights.min() == 1:
        places = [(len(values) - 1) // 2, len(values) // 2]
        low, high = np.partition(values, places)[places]
    else:
        order = np.argsort(values)
        ends = np.cumsum(weights[order])
        # If half the weight ends between two values, up to rounding, both are taken.
        halves = ends[-1] * (0.5 + np.array([-HALF_TOLERANCE, HALF_TOLERANCE]))
        low, high = values[order[ends.searchsorted(halves)]]
    return float(low if low == high else low / 2 + high / 2)
