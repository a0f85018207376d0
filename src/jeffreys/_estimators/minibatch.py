"""The estimator of mini-batch k-means."""

from typing import Any, Literal, Self

import numpy as np
from sklearn.utils.validation import validate_data

from jeffreys._cluster import minibatch
from jeffreys._cluster.fit_data import FitData
from jeffreys._cluster.kmeans import warn_of_empty_clusters
from jeffreys._cluster.options import KMeansOptions
from jeffreys._cluster.prediction import Predictor
from jeffreys._cluster.sums import ClusterSums
from jeffreys._data import (
    AUTO_SMOOTHING,
    is_dask,
    read_dataset,
)
from jeffreys._estimators.base import CentresEstimator
from jeffreys._estimators.validation import as_matrix, as_weights
from jeffreys._utils import storage
from jeffreys._utils.arrays import cast
from jeffreys._utils.checks import check_count, check_random_state
from jeffreys._utils.progress import Progress
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Algorithm, CentroidKind, Histograms, Init, Smoothing


class MiniBatchJeffreysKMeans(CentresEstimator):
    """k-means under the Jeffreys divergence, a batch of rows at a time.

    Each centre is solved from the running sums of the rows it has been given. `fit` lets early
    batches fade from the sums; `partial_fit` does not. The parameters and attributes are those of
    `JeffreysKMeans`, but for these:

    batch_size : the rows in each step of `fit`.
    n_init : the starts that are tried on a sample of X, or on the first batch; "auto" is 3.
    max_iter : the most passes over X.
    max_no_improvement : `fit` stops after this many steps that do not lower the running loss by
        `tol` of itself; None never stops early.
    smoothing : `partial_fit` cannot see later batches, so there "auto" is 0.1, or 0 with a
        pseudocount. After a `fit` that chose 0, it becomes 0.1 at the first empty bin.
    n_steps_ : the batches taken so far.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        batch_size: int = 1024,
        centroid: CentroidKind = "frequency",
        smoothing: Smoothing = "auto",
        pseudocount: float = 0.0,
        init: Init = "k-means++",
        n_init: int | Literal["auto"] = "auto",
        max_iter: int = 100,
        tol: float = 1e-6,
        max_no_improvement: int | None = 10,
        algorithm: Algorithm = "auto",
        random_state: Any = None,
        n_threads: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_clusters, self.batch_size, self.centroid = n_clusters, batch_size, centroid
        self.smoothing, self.pseudocount = smoothing, pseudocount
        self.init, self.n_init, self.max_iter, self.tol = init, n_init, max_iter, tol
        self.max_no_improvement, self.algorithm = max_no_improvement, algorithm
        self.random_state, self.n_threads, self.verbose = random_state, n_threads, verbose

    def _options(self) -> KMeansOptions:
        return KMeansOptions.checked(
            self.n_clusters,
            self.centroid,
            self.smoothing,
            self.pseudocount,
            self.init,
            minibatch.SEED_RUNS if self.n_init == "auto" else self.n_init,
            self.max_iter,
            self.tol,
            self.algorithm,
        )

    def fit(self, X: Histograms, y: Any = None, sample_weight: Any = None) -> Self:
        """Cluster the rows of X from random batches, and then label them all."""
        if is_dask(X):
            raise TypeError("X is a Dask array: use JeffreysKMeans, or partial_fit on its blocks")
        options, size = self._options(), check_count(self.batch_size, "batch_size")
        if (patience := self.max_no_improvement) is not None:
            patience = check_count(patience, "max_no_improvement")
        rng, progress = check_random_state(self.random_state), Progress(self.verbose)
        matrix = as_matrix(X)
        with Pool(self.n_threads) as pool:
            data = options.load(read_dataset(matrix, pool, as_weights(sample_weight, matrix)))
            data.check_cluster_count(options.k)
            model = minibatch.fit(data, options, size, patience, rng, pool, progress)
            self._finish(X, data, model, pool, reset=True)
            surplus = minibatch.surplus_clusters(data, model.centres, self.labels_)
        warn_of_empty_clusters(surplus, options.k)
        self.n_iter_ = min(-(-model.steps * size // data.stats.rows), options.max_iter)
        return self

    def partial_fit(self, X: Histograms, y: Any = None, sample_weight: Any = None) -> Self:
        """Take the rows of X as one batch. A rejected batch changes nothing."""
        options, fitted = self._options(), hasattr(self, "cluster_centers_")
        X = X.compute() if is_dask(X) else X
        matrix = self._new_rows(X)[1] if fitted else as_matrix(X)
        with Pool(self.n_threads) as pool:
            dataset = read_dataset(matrix, pool, as_weights(sample_weight, matrix))
            if fitted:
                same = len(self.cluster_centers_), self._fitted_normalize
                if (options.k, options.mode != "positive") != same:
                    raise ValueError("n_clusters or centroid has changed; call fit to start again")
                if dataset.n and not dataset.survey(0.0).rows:
                    return self
                if self.smoothing_ or options.smoothing != "auto":
                    options = options._replace(smoothing=self.smoothing_)
                data = options._replace(pseudocount=self._fitted_pseudocount).load(dataset)
                centres = np.array(self.cluster_centers_, np.float64)
                Predictor(centres, data.dataset.preprocessing, None).checked_searcher(
                    minibatch.rows_of(data), pool
                )
                model = minibatch.MiniBatchState(
                    centres,
                    ClusterSums(self._sums),
                    self._sums_exponent,
                    self.cluster_centers_.dtype,
                    self.n_steps_,
                )
            else:
                if options.smoothing == "auto" and not options.pseudocount:
                    options = options._replace(smoothing=AUTO_SMOOTHING)
                data, rng = options.load(dataset), check_random_state(self.random_state)
                model = minibatch.MiniBatchState.seeded(
                    data, options, rng, pool, Progress(self.verbose)
                )
            # The rows of a centre that the user gave may be yet to come.
            model, _ = model.step(data, options, pool, repair=isinstance(options.init, str))
            self._finish(X, data, model, pool, reset=not fitted)
        return self

    def _finish(
        self, X: Any, data: FitData, model: minibatch.MiniBatchState, pool: Pool, reset: bool
    ) -> None:
        labels, loss = minibatch.labels_and_loss(data, model.centres, pool)
        if reset:
            validate_data(self, X, skip_check_array=True)
        self._keep(cast(model.centres, model.dtype), data.dataset.preprocessing)
        self._sums, self._sums_exponent, self.n_steps_ = (
            model.sums.packed,
            model.exponent,
            model.steps,
        )
        self.labels_, self.inertia_ = labels, loss


storage.publish(MiniBatchJeffreysKMeans)
