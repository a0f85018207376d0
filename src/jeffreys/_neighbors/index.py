"""Rows that are checked and indexed once, and then searched many times."""

from typing import Any

import numpy as np

from jeffreys._data import (
    AUTO_SMOOTHING,
    BLOCK_VALUES,
    DataError,
    Labelled,
    LocalDataset,
    Names,
    PreprocessingOptions,
    RowBlock,
    WindowedDataset,
    prepared_as,
    read_queries,
    read_rows,
    unwrap,
)
from jeffreys._metrics import metric_named
from jeffreys._neighbors.queries import check_enough_rows, nearest_among
from jeffreys._search import CenteredNeighbours, Neighbours, mean_divergences
from jeffreys._utils import storage
from jeffreys._utils.checks import check_count
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Background, Floats, Histograms, MetricName, Smoothing


class NeighborIndex:
    """An index of histograms, which finds their exact nearest neighbours without trying them all.

    It copies Y, unless that is a memory map, which must then stay as it is. With the copy it takes
    at most 1.5 times the size of Y. Threads may share it. A pickle holds the rows, and loading it
    builds the index again.

    Parameters
    ----------
    Y : array_like of shape (m, d)
        The rows to search, one histogram a row.
    metric, normalize, smoothing, pseudocount, background, n_threads : optional
        As in `nearest`. They apply to the queries too.

    See Also
    --------
    nearest : One search, with no index to keep.
    JeffreysNeighborsTransformer : The graph of neighbours, for scikit-learn.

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
        normalize: bool = False,
        smoothing: Smoothing = 0.0,
        pseudocount: float = 0.0,
        background: Background = None,
        n_threads: int | None = None,
    ) -> None:
        self._metric = metric_named(metric)
        options = self._metric.preprocessing(pseudocount, smoothing, normalize, background)
        self._smoothing, self._pseudocount = options.smoothing, options.pseudocount
        self._n_threads, Y = n_threads, unwrap(Y, "Y")
        rows = read_rows(Y, "Y")
        if not rows.n:
            raise DataError("Y", "$argument has no rows to search")
        self._build(rows, options, Y.bins)
        # Last, so that the copy and the build's scratch space are never held together.
        self._rows = rows.kept()
        self._bins = Names.restored(*Names.stored(Y.bins), rows.d)

    def _build(self, rows: RowBlock, options: PreprocessingOptions, bins: Names | None) -> None:
        with Pool(self._n_threads) as pool:
            dataset = LocalDataset(rows, pool)
            self._stats = stats = dataset.survey(self._pseudocount)
            self._steps = options.settled(stats, bins, [dataset])
            rows = prepared_as(dataset, stats, self._steps).rows
            self._aids = Neighbours.aids_to_keep(rows, stats, pool, self._metric)

    def query(self, X: Histograms, k: int = 1) -> tuple[Array, Array]:
        """Return exactly what `nearest` returns for X, Y and k.

        Parameters
        ----------
        X : array_like of shape (n, d)
            The queries, one histogram a row.
        k : int, default 1
            The neighbours to return.

        Returns
        -------
        divergences : ndarray of shape (n, k)
            The divergence to each neighbour, nearest first, with ties to the lowest index.
        indices : ndarray of shape (n, k)
            Their rows in Y.

        Examples
        --------
        >>> index = jeffreys.NeighborIndex([[1, 9], [5, 5], [9, 1]])
        >>> divergences, indices = index.query([[8, 2]], k=2)
        >>> divergences.round(3), indices
        (array([[0.811, 4.159]]), array([[2, 1]]))
        """
        k = check_count(k, "k")
        check_enough_rows(k, self._rows.n)
        with Pool(self._n_threads) as pool:
            queries = read_queries(X, self._bins, self._rows.d, pool)
            return self._search(queries, k, self._smoothing, pool)

    def _mean_divergences(self) -> Floats:
        with Pool(self._n_threads) as pool:
            rows = self._rows.with_preprocessing(self._steps)
            return mean_divergences(rows, self._stats, self._metric, pool)

    def _query_as_a_fit(
        self, X: Histograms, k: int, n_threads: int | None, means: Floats | None
    ) -> tuple[Array, Array]:
        """As `query`, but no row's answer depends on its batch. None stands for Y itself.

        With the `_mean_divergences`, the search is centered.
        """
        with Pool(n_threads) as pool:
            queries = read_queries(
                self._rows.matrix() if X is None else X, None, self._rows.d, pool
            )
            if self._smoothing != "auto" or self._steps.smoothing or self._pseudocount:
                return self._search(queries, k, self._steps.smoothing, pool, means)
            # Y has no empty bin, so dense blocks of the queries are small beside it.
            queries.survey(0.0)
            most = max(8 * BLOCK_VALUES / queries.d, self._rows.n / 4)
            blocks = (block for rows in queries.windows() for block in rows.blocks(most))
            found = [
                self._search(LocalDataset(self._served(b), pool), k, 0.0, pool, means)
                for b in blocks
            ]
        values, indices = map(np.vstack, zip(*found, strict=True))
        return values, indices

    def _served(self, rows: RowBlock) -> RowBlock:
        """Return the rows as dense ones, with those that have an empty bin smoothed."""
        values, gaps = rows.raw(), np.flatnonzero(rows.has_empty_bin())
        if len(gaps):
            smoothed = rows[gaps].with_preprocessing(self._steps._replace(smoothing=AUTO_SMOOTHING))
            values = values.astype(np.float64)
            values[gaps] = smoothed.prepared()
        return read_rows(values).replace(dtype=rows.dtype)

    def _search(
        self,
        queries: WindowedDataset,
        k: int,
        smoothing: Smoothing,
        pool: Pool,
        means: Floats | None = None,
    ) -> tuple[Array, Array]:
        own = queries.survey(self._pseudocount)
        stats = own.merge(self._stats)
        steps = self._steps._replace(smoothing=stats.smoothing(smoothing, self._pseudocount))
        queries, rows = prepared_as(queries, own, steps), self._rows.with_preprocessing(steps)
        among: Neighbours | CenteredNeighbours
        if means is not None:
            among = CenteredNeighbours(rows, self._stats, means, self._metric)
        elif any(self._aids) and steps.smoothing == self._steps.smoothing:
            among = Neighbours(rows, self._aids, self._metric)
        else:
            among = Neighbours.for_queries(rows, stats, queries, pool, self._metric)
        return nearest_among(queries, [among], k, stats, rows.dtype, pool)

    def __getstate__(self) -> dict[str, Any]:
        return storage.stamped(
            {
                "rows": self._rows.matrix(),
                "dtype": self._rows.dtype.str,
                "bins": Names.stored(self._bins),
                "metric": self._metric.name,
                "normalize": self._steps.normalize,
                "background": self._steps.background,
                "smoothing": self._smoothing,
                "pseudocount": self._pseudocount,
                "n_threads": self._n_threads,
            }
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = storage.checked(state, self)
        values, dtype, bins = state.pop("rows"), state.pop("dtype"), state.pop("bins")
        names = Names.restored(bins[0], bins[1], values.shape[1])
        NeighborIndex.__init__(self, Labelled(values, names), **state)
        self._rows.dtype = np.dtype(dtype)
