"""The nearest rows of Y to each row of X: in one call, or from an index that is kept."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from jeffreys import _storage
from jeffreys._data import (
    DataError,
    DenseBlock,
    LocalDataset,
    Names,
    Preprocessing,
    PreprocessingOptions,
    RowBlock,
    RowStats,
    WindowedDataset,
    as_input,
    block_of,
    comparable_with,
    read_in_bins,
    read_rows,
    read_together,
    refuse_blank_rows,
    refuse_far_logits,
    restored_auto,
    smoothed_as_new,
    stored_auto,
    unwrap,
)
from jeffreys._metrics import Metric, metric_named
from jeffreys._search import (
    CenteredNeighbors,
    Neighbors,
    centering_pays,
    mean_divergences,
    merge_nearest,
)
from jeffreys._utils.checks import check_count
from jeffreys._utils.encodings import empty_value
from jeffreys._utils.floating import (
    cast,
    own_floating_point,
    own_floating_point_in_methods,
    result_dtype,
)
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import (
    Array,
    Background,
    Floats,
    Histograms,
    Input,
    MetricName,
    Smoothing,
)


@own_floating_point
def nearest(
    X: Histograms,
    Y: Histograms,
    k: int = 1,
    *,
    metric: MetricName = "jeffreys",
    normalize: bool = True,
    smoothing: Smoothing = "auto",
    pseudocount: float = 0.0,
    background: Background = None,
    input: Input = "histograms",
    n_threads: int | None = None,
) -> tuple[Array, Array]:
    """Return the k rows of Y that are nearest to each row of X.

    The answer is exact, with ties to the lowest index. The full matrix is never built. A row
    with no counts to normalize is left out of Y, and is an error in X.

    Parameters
    ----------
    X : array_like of shape (n, d)
        The queries, one histogram a row.
    Y : array_like of shape (m, d)
        The rows to search.
    k : int, default 1
        The neighbors to return.
    metric : str, default "jeffreys"
        One of those of `divergence`.
    normalize : bool, default True
        Divide each row by its total.
    smoothing : float or "auto", default "auto"
        The share of each row's total that is spread over its bins; see `smooth`. Y alone settles
        "auto", and a query with more empty bins than any row of Y may get more.
    pseudocount : float, default 0
        Added to every bin first.
    background : None, "mean" or array_like of shape (d,), optional
        The proportions in which smoothing spreads its share; see `smooth`. "mean" is that of Y.
    input : {"histograms", "logits"}, default "histograms"
        With "logits", each row stands for its softmax, and -inf is an empty bin.
    n_threads : int, optional
        By default, or if -1, the CPUs that this process may use. Results do not depend on it.

    Returns
    -------
    divergences : ndarray of shape (n, k)
        The divergence to each neighbor, nearest first.
    indices : ndarray of shape (n, k)
        Their rows in Y.

    See Also
    --------
    NeighborIndex : For many calls with one Y.

    Examples
    --------
    >>> divergences, indices = jeffreys.nearest([[8, 2]], [[1, 9], [5, 5], [9, 1]], k=2)
    >>> divergences.round(3), indices
    (array([[0.081, 0.416]]), array([[2, 1]]))
    """
    k = check_count(k, "k")
    if Y is None:
        raise TypeError("Y must be the rows to search; pass X again to search X itself")
    measure = metric_named(metric)
    options = measure.preprocessing(pseudocount, smoothing, normalize, background)
    with Pool(n_threads) as pool:
        # As an index of Y has them, so that both give the same bits.
        queries, others = read_together(X, Y, pool, input, in_bins_of_y=True)
        steps, stats = options.scan_and_settle([others])
        check_enough_rows(k, stats.rows)

        def plan(rows: RowBlock, both: RowStats) -> Neighbors:
            return Neighbors.for_queries(rows, both, queries, pool, measure)

        windows = others.with_preprocessing(steps).windows()
        parts = (Searched.of(rows, stats, measure) for rows in windows)
        values, indices = nearest_among(queries, steps, parts, plan, k, measure, pool)
    return cast(values, result_dtype(queries.dtype, others.dtype)), indices


def check_enough_rows(k: int, n: int) -> None:
    if k > n:
        raise ValueError(f"k is {k}, but Y has only {n} rows that can be searched")


class Searched(NamedTuple):
    """Some of the rows of Y, without those that have no counts."""

    rows: RowBlock
    numbers: Array | None  # of the rows in Y, if any were left out
    stats: RowStats  # of all of Y

    @classmethod
    def of(cls, rows: RowBlock, stats: RowStats, metric: Metric) -> "Searched":
        if not metric.finite:
            refuse_far_logits(rows, stats)
        if not (rows.preprocessing.needs_counts and stats.min_total == 0):
            return cls(rows, None, stats)
        counted = np.flatnonzero(~rows.is_blank())
        return cls(rows[counted].replace(start=0), rows.start + counted, stats)


def nearest_among(
    queries: WindowedDataset,
    steps: Preprocessing,
    parts: Iterable[Searched],
    plan: Callable[[RowBlock, RowStats], Neighbors | CenteredNeighbors],
    k: int,
    metric: Metric,
    pool: Pool,
) -> tuple[Array, Array]:
    """Search the parts of Y in their order. `plan` takes one, and the statistics of both sides."""

    def within(part: Searched) -> tuple[Array, Array]:
        found = []
        search = planned_for = None
        for window in queries.windows():
            rows, own_stats = as_queries(window, steps, pool)
            if not metric.finite:
                refuse_far_logits(rows, own_stats)
            stats = own_stats.merge(part.stats)
            others = comparable_with(part.rows, rows.preprocessing)
            if search is None or others is not planned_for:
                search = plan(others, stats)
                planned_for = others
            found.append(search.nearest(rows, stats, k, pool))
        values, indices = found[0] if len(found) == 1 else map(np.vstack, zip(*found, strict=True))
        return values, indices if part.numbers is None else part.numbers[indices]

    return merge_nearest((within(part) for part in parts if part.rows.n), k)


def as_queries(rows: RowBlock, steps: Preprocessing, pool: Pool) -> tuple[RowBlock, RowStats]:
    """Check rows, and prepare them as new ones for a Y that has these steps."""
    stats = LocalDataset(rows, pool).scan(steps.pseudocount)
    if steps.needs_counts and stats.min_total == 0:
        refuse_blank_rows(rows)
    return smoothed_as_new(rows.with_preprocessing(steps), stats, pool)


@own_floating_point_in_methods
class NeighborIndex:
    """An index of histograms, which finds their exact nearest neighbors without trying them all.

    It copies Y, unless that is a memory map, which must then stay as it is. With the copy it takes
    at most 1.5 times the size of Y. Threads may share it. A pickle holds the rows, and loading it
    builds the index again.

    Parameters
    ----------
    Y : array_like of shape (m, d)
        The rows to search, one histogram a row.
    metric, normalize, smoothing, pseudocount, background, input, n_threads : optional
        As in `nearest`. They apply to the queries too.

    See Also
    --------
    nearest : One search, with no index to keep.
    JeffreysNeighborsTransformer : The graph of neighbors, for scikit-learn.

    Examples
    --------
    >>> index = jeffreys.NeighborIndex([[1, 9], [5, 5], [9, 1]])
    >>> index.query([[8, 2], [3, 7]])[1].tolist()
    [[2], [1]]
    """

    def __init__(
        self,
        Y: Histograms,
        *,
        metric: MetricName = "jeffreys",
        normalize: bool = True,
        smoothing: Smoothing = "auto",
        pseudocount: float = 0.0,
        background: Background = None,
        input: Input = "histograms",
        n_threads: int | None = None,
    ) -> None:
        self._metric = metric_named(metric)
        options = self._metric.preprocessing(pseudocount, smoothing, normalize, background)
        self._n_threads = n_threads
        Y = unwrap(as_input(Y, input, "Y"), "Y")
        rows = read_rows(Y, "Y")
        if not rows.n:
            raise DataError("Y", "$argument has no rows to search")
        with Pool(n_threads) as pool:
            dataset, stats = options.scan(LocalDataset(rows, pool))
            if not stats.rows:
                raise DataError("Y", "$argument has no counts in any row")
            self._build(rows, stats, options.settled([dataset], stats, Y.bins), pool)
        self._bins = Names.restored(*Names.stored(Y.bins), rows.d)

    def _build(self, rows: RowBlock, stats: RowStats, steps: Preprocessing, pool: Pool) -> None:
        self._steps = steps
        self._n = rows.n
        searched = Searched.of(rows.for_one_pass(steps), stats, self._metric)
        prepared = searched.rows.with_preprocessing(steps)
        self._aids = Neighbors.aids_to_keep(prepared, stats, pool, self._metric)
        del prepared
        # Last, so that the copy and the build's scratch space are never held together.
        self._searched = searched._replace(rows=searched.rows.unprepared().kept())

    def query(self, X: Histograms, k: int = 1) -> tuple[Array, Array]:
        """Return exactly what `nearest` returns for X, Y and k.

        Parameters
        ----------
        X : array_like of shape (n, d)
            The queries, one histogram a row.
        k : int, default 1
            The neighbors to return.

        Returns
        -------
        divergences : ndarray of shape (n, k)
            The divergence to each neighbor, nearest first, with ties to the lowest index.
        indices : ndarray of shape (n, k)
            Their rows in Y.

        Examples
        --------
        >>> index = jeffreys.NeighborIndex([[1, 9], [5, 5], [9, 1]])
        >>> divergences, indices = index.query([[8, 2]], k=2)
        >>> divergences.round(3), indices
        (array([[0.081, 0.416]]), array([[2, 1]]))
        """
        k = check_count(k, "k")
        return self._query(X, k, self._n_threads)

    def _prepared_rows(self) -> RowBlock:
        return self._searched.rows.with_preprocessing(self._steps)

    def _all_rows(self) -> Any:
        """Return Y as a matrix, with the rows that have no counts back in their places."""
        rows, numbers, _ = self._searched
        matrix: Any = rows.raw() if isinstance(rows, DenseBlock) else rows.matrix()
        if numbers is None:
            return matrix
        if isinstance(matrix, np.ndarray):
            whole = np.full((self._n, rows.d), empty_value(matrix.dtype))
            whole[numbers] = matrix
            return whole
        starts = matrix.indptr[numbers.searchsorted(np.arange(self._n + 1))]
        return type(matrix)((matrix.data, matrix.indices, starts), shape=(self._n, rows.d))

    def _centering_pays(self, k: int) -> bool:
        with Pool(self._n_threads) as pool:
            rows, _, stats = self._searched
            return centering_pays(rows, self._steps, stats, k, self._metric, pool)

    def _mean_divergences(self) -> Floats:
        """A row with no counts has NaN."""
        _, numbers, stats = self._searched
        means = np.full(self._n, np.nan)
        with Pool(self._n_threads) as pool:
            found = mean_divergences(self._prepared_rows(), stats, self._metric, pool)
        means[slice(None) if numbers is None else numbers] = found
        return means

    def _query(
        self, X: Histograms, k: int, n_threads: int | None, means: Floats | None = None
    ) -> tuple[Array, Array]:
        """With the `_mean_divergences`, the search is centered."""
        searched = self._searched._replace(rows=self._prepared_rows())
        check_enough_rows(k, searched.rows.n)

        def plan(rows: RowBlock, both: RowStats) -> Neighbors | CenteredNeighbors:
            if means is not None:
                own = means if searched.numbers is None else means[searched.numbers]
                return CenteredNeighbors(rows, searched.stats, own, self._metric)
            if any(self._aids):
                return Neighbors(rows, self._aids, self._metric)
            return Neighbors.for_queries(rows, both, queries, pool, self._metric)

        with Pool(n_threads) as pool:
            X = as_input(X, self._steps.input)
            queries = read_in_bins(X, self._bins, searched.rows.d, "Y", pool).windowed(pool)
            values, indices = nearest_among(
                queries, self._steps, [searched], plan, k, self._metric, pool
            )
        return cast(values, result_dtype(queries.dtype, searched.rows.dtype)), indices

    def __getstate__(self) -> dict[str, Any]:
        state = {
            "rows": self._all_rows(),
            "dtype": np.lib.format.dtype_to_descr(self._searched.rows.dtype),
            "bins": Names.stored(self._bins),
            "metric": self._metric.name,
            "auto": stored_auto(self._steps),
            "n_threads": self._n_threads,
        }
        return _storage.stamped(state | self._steps.stored())

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = _storage.upgraded(state, "index")
        rows = block_of(state["rows"], "Y").replace(
            dtype=np.lib.format.descr_to_dtype(state["dtype"])
        )
        labels, kind = state["bins"]
        self._bins = Names.restored(labels, kind, rows.d)
        self._metric = metric_named(state["metric"])
        self._n_threads = state["n_threads"]
        options = self._metric.preprocessing(*map(state.get, PreprocessingOptions._fields))
        with Pool(self._n_threads) as pool:
            dataset, stats = options.scan(LocalDataset(rows, pool))
            steps = options.settled([dataset], stats, None)
            if state["auto"] is not None:
                steps = steps._replace(auto=restored_auto(state["auto"]))
            self._build(rows, stats, steps, pool)
