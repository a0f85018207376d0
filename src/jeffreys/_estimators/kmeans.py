"""The estimator that wraps `kmeans`."""

from typing import Any, Literal, Self

from sklearn.utils.validation import validate_data

from jeffreys._cluster.kmeans import kmeans
from jeffreys._data import (
    Preprocessing,
)
from jeffreys._estimators.base import CentresEstimator
from jeffreys._estimators.validation import as_matrix, as_weights
from jeffreys._utils import storage
from jeffreys._utils.types import Algorithm, CentroidKind, Histograms, Init, Smoothing


class JeffreysKMeans(CentresEstimator):
    """k-means under the Jeffreys divergence. The parameters are those of `jeffreys.kmeans`.

    Attributes
    ----------
    cluster_centers_, labels_, inertia_, n_iter_, n_features_in_, feature_names_in_ :
        as in scikit-learn's KMeans, with J for the squared distance.
    smoothing_ : the smoothing that was used, and that `predict` uses.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        centroid: CentroidKind = "frequency",
        smoothing: Smoothing = "auto",
        pseudocount: float = 0.0,
        init: Init = "k-means++",
        n_init: int | Literal["auto"] = "auto",
        max_iter: int = 300,
        tol: float = 1e-6,
        algorithm: Algorithm = "auto",
        random_state: Any = None,
        n_threads: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_clusters, self.centroid = n_clusters, centroid
        self.smoothing, self.pseudocount = smoothing, pseudocount
        self.init, self.n_init, self.max_iter, self.tol = init, n_init, max_iter, tol
        self.algorithm, self.random_state = algorithm, random_state
        self.n_threads, self.verbose = n_threads, verbose

    def fit(self, X: Histograms, y: Any = None, sample_weight: Any = None) -> Self:
        """Cluster the rows of X."""
        matrix = as_matrix(X)
        settings = {name: getattr(self, name) for name in _KMEANS_PARAMETERS}
        result = kmeans(matrix, weights=as_weights(sample_weight, matrix), **settings)
        validate_data(self, X, skip_check_array=True)
        normalize = result.centroid != "positive"
        self._keep(result.centers, Preprocessing(result.pseudocount, result.smoothing, normalize))
        self.labels_, self.inertia_, self.n_iter_ = result.labels, result.inertia, result.n_iter
        return self


_KMEANS_PARAMETERS = tuple(JeffreysKMeans().get_params())


storage.publish(JeffreysKMeans)
