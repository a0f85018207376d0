"""The estimator that wraps `kmeans`."""

from typing import Any, Literal, Self

from jeffreys import _storage
from jeffreys._estimators.base import CentersEstimator
from jeffreys._estimators.common import as_matrix, as_random_state, as_weights
from jeffreys._kmeans.fit import kmeans
from jeffreys._utils.floating import own_floating_point_in_methods
from jeffreys._utils.types import (
    Algorithm,
    Background,
    CentroidKind,
    Histograms,
    Init,
    Input,
    MetricName,
    Smoothing,
)


@own_floating_point_in_methods
class JeffreysKMeans(CentersEstimator):
    """The `kmeans` function as a scikit-learn estimator.

    It needs the ``sklearn`` extra.

    Parameters
    ----------
    n_clusters : int, default 8
        The number of clusters.
    metric, centroid, smoothing, pseudocount, background, input, init, n_init, max_iter : optional
        As in `kmeans`. If `init` is a fit, its settings replace those left at their defaults.
    tol, algorithm, random_state, n_threads, verbose : optional
        As in `kmeans`, but `random_state=None` follows ``np.random.seed``.

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, d)
        The centers. Later calls use them as they are, so they may be edited.
    labels_ : ndarray of shape (n,)
        Each row's nearest center.
    inertia_ : float
        The weighted sum of the divergences from the rows to their centers.
    smoothing_ : float
        The smoothing that was used, and that new rows get.
    background_ : ndarray of shape (d,) or None
        The shares in which it is spread. None is evenly.
    n_features_in_ : int
        The number of bins.
    feature_names_in_ : ndarray of shape (d,)
        Their names, if they are all text.
    n_iter_ : int
        The iterations of the best run.

    See Also
    --------
    MiniBatchJeffreysKMeans : Faster on very many rows, at a slightly higher loss.

    Examples
    --------
    >>> X = [[9, 1], [8, 2], [2, 8], [1, 9]]
    >>> jeffreys.JeffreysKMeans(2, random_state=0).fit(X).cluster_centers_.round(2)
    array([[0.15, 0.85],
           [0.85, 0.15]])
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        metric: MetricName = "jeffreys",
        centroid: CentroidKind = "frequency",
        smoothing: Smoothing = "auto",
        pseudocount: float = 0.0,
        background: Background = None,
        input: Input = "histograms",
        init: Init = "auto",
        n_init: int | Literal["auto"] = "auto",
        max_iter: int = 300,
        tol: float = 1e-4,
        algorithm: Algorithm = "auto",
        random_state: Any = None,
        n_threads: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.metric = metric
        self.centroid = centroid
        self.smoothing = smoothing
        self.pseudocount = pseudocount
        self.background = background
        self.input = input
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.algorithm = algorithm
        self.random_state = random_state
        self.n_threads = n_threads
        self.verbose = verbose

    def fit(self, X: Histograms, y: Any = None, sample_weight: Any = None) -> Self:
        """Cluster the rows.

        Parameters
        ----------
        X : array_like of shape (n, d)
            One histogram a row.
        y : None
            Ignored.
        sample_weight : float, array_like of shape (n,) or "totals", optional
            Non-negative weights of the rows. With "totals", each row counts by its sum.

        Returns
        -------
        self
            The fitted estimator.

        Examples
        --------
        >>> X = [[9, 1], [8, 2], [2, 8], [1, 9]]
        >>> jeffreys.JeffreysKMeans(2, random_state=0).fit(X).labels_.tolist()
        [1, 1, 0, 0]
        """
        matrix = as_matrix(X)
        settings = self._fit_settings(_DEFAULTS)
        settings["random_state"] = as_random_state(self.random_state)
        result = kmeans(matrix, weights=as_weights(sample_weight, matrix), **settings)
        self._keep_features(X, matrix)
        self._keep(result.codebook())
        self.labels_ = result.labels
        self.inertia_ = result.inertia
        self.n_iter_ = result.n_iter
        return self


_DEFAULTS = JeffreysKMeans().get_params()


_storage.publish(JeffreysKMeans)
