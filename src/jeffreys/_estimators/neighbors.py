"""The graph of nearest neighbors, for estimators that take metric="precomputed"."""

from typing import Any, Literal, Self

import numpy as np
from scipy import sparse
from sklearn import base, get_config
from sklearn.utils.validation import check_is_fitted

from jeffreys import _storage
from jeffreys._data import DataError, Labeled
from jeffreys._estimators.common import HistogramEstimator, as_matrix
from jeffreys._neighbors.index import NeighborIndex
from jeffreys._utils.checks import check_choice, check_count, check_flag
from jeffreys._utils.floating import own_floating_point_in_methods
from jeffreys._utils.types import (
    Array,
    Background,
    Floats,
    Histograms,
    Input,
    MetricName,
    Smoothing,
)

Mode = Literal["distance", "connectivity"]
MODES = "distance", "connectivity"


@own_floating_point_in_methods
class JeffreysNeighborsTransformer(
    base.ClassNamePrefixFeaturesOutMixin,  # type: ignore[misc]
    base.TransformerMixin,  # type: ignore[misc]
    HistogramEstimator,
):
    """Turn histograms into a sparse graph of their exact nearest neighbors.

    It follows scikit-learn's ``KNeighborsTransformer``, and needs the ``sklearn`` extra.

    Parameters
    ----------
    n_neighbors : int, default 5
        In "distance" mode one more is stored, since a fitted row is at 0 from itself.
    mode : {"distance", "connectivity"}, default "distance"
        Whether an edge holds the divergence, or 1.
    centered : bool or "auto", default "auto"
        Rank y by J(x, y) less y's mean J to all the fitted rows, which suits counts of unequal
        depth. An edge holds that difference plus the largest such mean, so that it is not negative.
        A fitted row is still its own first neighbor, at 0. "auto" builds both graphs on 500 rows,
        and takes the one whose edges are spread more evenly over the rows.
    metric, normalize, smoothing, pseudocount, background, input, n_threads : optional
        As in `nearest`.

    Attributes
    ----------
    n_samples_fit_ : int
        The fitted rows.
    centered_ : bool
        Which graph was made.
    mean_divergences_ : ndarray of shape (n,) or None
        If `centered_`, the mean divergence from the fitted rows to each of them.
    smoothing_ : float
        The smoothing that was used, and that new rows get.
    background_ : ndarray of shape (d,) or None
        The shares in which it is spread. None is evenly.
    n_features_in_ : int
        The number of bins.
    feature_names_in_ : ndarray of shape (d,)
        Their names, if they are all text.

    See Also
    --------
    NeighborIndex : The search itself.

    Examples
    --------
    >>> X = [[1, 9], [4, 6], [9, 1]]
    >>> jeffreys.JeffreysNeighborsTransformer(1).fit_transform(X).toarray().round(2)
    array([[0.  , 0.54, 0.  ],
           [0.54, 0.  , 0.  ],
           [0.  , 1.3 , 0.  ]])
    """

    n_samples_fit_: int
    centered_: bool
    mean_divergences_: Floats | None
    smoothing_: float
    _stored_as = "transformer"

    def __init__(
        self,
        n_neighbors: int = 5,
        *,
        mode: Mode = "distance",
        centered: bool | Literal["auto"] = "auto",
        metric: MetricName = "jeffreys",
        normalize: bool = True,
        smoothing: Smoothing = "auto",
        pseudocount: float = 0.0,
        background: Background = None,
        input: Input = "histograms",
        n_threads: int | None = None,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.mode = mode
        self.normalize = normalize
        self.smoothing = smoothing
        self.pseudocount = pseudocount
        self.background = background
        self.input = input
        self.centered = centered
        self.metric = metric
        self.n_threads = n_threads

    def fit(self, X: Histograms, y: Any = None) -> Self:
        """Index the rows.

        Parameters
        ----------
        X : array_like of shape (n, d)
            One histogram a row.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.

        Examples
        --------
        >>> jeffreys.JeffreysNeighborsTransformer(1).fit([[1, 9], [4, 6], [9, 1]]).n_samples_fit_
        3
        """
        check_count(self.n_neighbors, "n_neighbors")
        check_choice(self.mode, "mode", MODES)
        if isinstance(self.centered, str):
            if self.centered != "auto":
                raise ValueError(f"centered must be True, False or 'auto'; got {self.centered!r}")
        else:
            check_flag(self.centered, "centered")
        names = "metric", "normalize", "smoothing", "pseudocount", "background", "input"
        matrix = as_matrix(X)
        settings = {name: getattr(self, name) for name in [*names, "n_threads"]}
        try:
            index = NeighborIndex(matrix, **settings)
        except DataError as error:
            raise (error.about("X") if error.argument == "Y" else error) from None
        automatic = self.centered == "auto"
        centered = index._centering_pays(self.n_neighbors) if automatic else self.centered
        means = index._mean_divergences() if centered else None
        if means is not None and np.isinf(means).any():
            if not automatic:
                raise ValueError(
                    f"centered=True needs finite divergences, and row {np.isinf(means).argmax()} "
                    "of X is infinitely far from others. Pass smoothing='auto' or a pseudocount."
                )
            means = None
        self._keep_features(X, matrix)
        self._index = index
        self.mean_divergences_ = means
        self.centered_ = means is not None
        self.n_samples_fit_ = self._n_features_out = matrix.values.shape[0]
        self.smoothing_ = index._steps.smoothing
        self.background_ = index._steps.background
        return self

    def transform(self, X: Histograms) -> Any:
        """Return the graph from each row to its nearest fitted rows.

        Parameters
        ----------
        X : array_like of shape (n, d)
            One histogram a row.

        Returns
        -------
        CSR matrix of shape (n, fitted rows)
            Each row's edges are stored nearest first, those of length 0 too.

        Examples
        --------
        >>> model = jeffreys.JeffreysNeighborsTransformer(1).fit([[1, 9], [4, 6], [9, 1]])
        >>> model.transform([[7, 3]]).indices.tolist()
        [2, 1]
        """
        matrix = self._like_the_fit(X)
        k = check_count(self.n_neighbors, "n_neighbors") + (self.mode == "distance")
        return self._graph(*self._search(matrix, k), self.mode)

    def kneighbors(
        self, X: Histograms = None, n_neighbors: int | None = None, return_distance: bool = True
    ) -> tuple[Array, Array] | Array:
        """Return the nearest fitted rows of each row.

        Parameters
        ----------
        X : array_like of shape (n, d), optional
            The queries. By default the fitted rows, none of which is then its own neighbor.
        n_neighbors : int, optional
            By default the estimator's.
        return_distance : bool, default True
            Return the divergences too.

        Returns
        -------
        divergences : ndarray of shape (n, n_neighbors)
            The divergence to each neighbor, nearest first, if it is asked for.
        indices : ndarray of shape (n, n_neighbors)
            Their numbers among the fitted rows.

        Examples
        --------
        >>> model = jeffreys.JeffreysNeighborsTransformer(1).fit([[1, 9], [4, 6], [9, 1]])
        >>> model.kneighbors(return_distance=False).tolist()
        [[1], [0], [1]]
        """
        check_is_fitted(self)
        k = check_count(self.n_neighbors if n_neighbors is None else n_neighbors, "n_neighbors")
        if X is not None:
            values, indices = self._search(self._like_the_fit(X), k)
        else:
            values, indices = self._search(None, k + 1)
            others = indices != np.arange(len(indices))[:, None]
            others[others.all(axis=1), -1] = False  # earlier copies of a row have crowded it out
            values = values[others].reshape(-1, k)
            indices = indices[others].reshape(-1, k)
        return (values, indices) if return_distance else indices

    def kneighbors_graph(
        self, X: Histograms = None, n_neighbors: int | None = None, mode: Mode = "connectivity"
    ) -> Any:
        """Return what `kneighbors` finds, as a graph.

        Parameters
        ----------
        X : array_like of shape (n, d), optional
            The queries. By default the fitted rows, none of which is then its own neighbor.
        n_neighbors : int, optional
            By default the estimator's.
        mode : {"distance", "connectivity"}, default "connectivity"
            Whether an edge holds the divergence, or 1.

        Returns
        -------
        CSR matrix of shape (n, fitted rows)
            The edges.

        Examples
        --------
        >>> model = jeffreys.JeffreysNeighborsTransformer(1).fit([[1, 9], [4, 6], [9, 1]])
        >>> model.kneighbors_graph().toarray()[0]
        array([0., 1., 0.])
        """
        values, indices = self.kneighbors(X, n_neighbors)
        return self._graph(values, indices, mode)

    def _search(self, matrix: Labeled | None, k: int) -> tuple[Array, Array]:
        if k > self.n_samples_fit_:
            raise ValueError(
                f"n_neighbors asks for {k} rows, counting a row itself where that applies, but "
                f"only n_samples={self.n_samples_fit_} were fitted"
            )
        values = self._index._all_rows() if matrix is None else matrix.values
        queries = Labeled(values, may_have_one_bin=True)
        return self._index._query(queries, k, self.n_threads, self.mean_divergences_)

    def _graph(self, values: Array, indices: Array, mode: str) -> Any:
        edges = values if check_choice(mode, "mode", MODES) == "distance" else np.ones_like(values)
        starts = np.arange(0, indices.size + 1, indices.shape[1])
        graph = sparse.csr_matrix(
            (edges.ravel(), indices.ravel(), starts), shape=(len(indices), self.n_samples_fit_)
        )
        return (
            sparse.csr_array(graph) if get_config().get("sparse_interface") == "sparray" else graph
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


_storage.publish(JeffreysNeighborsTransformer)
