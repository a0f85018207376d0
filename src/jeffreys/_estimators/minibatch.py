"""The estimator of mini-batch k-means."""

import inspect
from typing import Any, Literal, Self

import numpy as np

from jeffreys import _storage
from jeffreys._data import (
    Labeled,
    PreprocessingOptions,
    as_input,
    loaded,
    read_dataset,
)
from jeffreys._estimators.base import CentersEstimator
from jeffreys._estimators.common import as_matrix, as_random_state, as_weights
from jeffreys._kmeans import minibatch
from jeffreys._kmeans.fit import final_labels
from jeffreys._kmeans.monitor import Monitor
from jeffreys._kmeans.options import KMeansOptions
from jeffreys._kmeans.problem import FitData, Problem
from jeffreys._metrics import SummedMetric
from jeffreys._model.codebook import Codebook
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.checks import check_count, check_random_state
from jeffreys._utils.floating import own_floating_point_in_methods
from jeffreys._utils.labels import Names
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import (
    Algorithm,
    Array,
    Background,
    CentroidKind,
    Floats,
    Histograms,
    Init,
    Input,
    MetricName,
    Smoothing,
)


@own_floating_point_in_methods
class MiniBatchJeffreysKMeans(CentersEstimator):
    """K-means on a batch of rows at a time, as a scikit-learn estimator.

    Each center is the exact centroid of the rows in its running sums. It needs the ``sklearn``
    extra.

    Parameters
    ----------
    n_clusters : int, default 8
        The number of clusters.
    batch_size : int, default 1024
        The rows in each step of `fit`.
    metric : str, default "jeffreys"
        One of those of `divergence`, but not "jensen-shannon" or "chi-squared", whose centroids
        have no running sums.
    centroid : str, default "frequency"
        As in `kmeans`.
    smoothing : float or "auto", default "auto"
        As in `kmeans`. In `partial_fit` the first batch settles "auto", and later rows are smoothed
        as new rows are.
    pseudocount : float, default 0
        As in `kmeans`.
    background : None, "mean" or array_like of shape (d,), optional
        As in `kmeans`. In `partial_fit`, "mean" is that of the first batch, with an average share
        for each bin that it lacks.
    input : {"histograms", "logits"}, default "histograms"
        As in `kmeans`.
    init : optional
        As in `JeffreysKMeans`.
    n_init : int or "auto", default "auto"
        The starts that are tried on X or a sample, or on the first batch. "auto" is 3, or 1 for
        the hierarchical and annealed starts.
    max_iter : int, default 100
        The most passes over X.
    tol : float, default 1e-4
        The share by which a step must lower the running loss to count as an improvement.
    max_no_improvement : int or None, default 10
        `fit` stops after this many steps with no improvement. None never stops early.
    algorithm, random_state, n_threads, verbose : optional
        As in `JeffreysKMeans`.

    Attributes
    ----------
    cluster_centers_ : ndarray of shape (n_clusters, d)
        The centers. If they are edited, `partial_fit` goes on from the new ones.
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
        The passes over X that `fit` began.
    n_steps_ : int
        The batches taken so far.

    Examples
    --------
    >>> X = np.random.default_rng(0).poisson([[9, 1], [1, 9]], (5000, 2, 2)).reshape(-1, 2) + 1
    >>> model = jeffreys.MiniBatchJeffreysKMeans(2, random_state=0).fit(X)
    >>> np.sort(model.cluster_centers_[:, 0]).round(1)
    array([0.2, 0.8])
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        batch_size: int = 1024,
        metric: MetricName = "jeffreys",
        centroid: CentroidKind = "frequency",
        smoothing: Smoothing = "auto",
        pseudocount: float = 0.0,
        background: Background = None,
        input: Input = "histograms",
        init: Init = "auto",
        n_init: int | Literal["auto"] = "auto",
        max_iter: int = 100,
        tol: float = 1e-4,
        max_no_improvement: int | None = 10,
        algorithm: Algorithm = "auto",
        random_state: Any = None,
        n_threads: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.batch_size = batch_size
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
        self.max_no_improvement = max_no_improvement
        self.algorithm = algorithm
        self.random_state = random_state
        self.n_threads = n_threads
        self.verbose = verbose

    def _options(self) -> KMeansOptions:
        settings = self._fit_settings(_DEFAULTS)
        options = KMeansOptions.checked(**{name: settings[name] for name in _KMEANS_SETTINGS})
        if not isinstance(options.metric, SummedMetric):
            raise ValueError(
                f"mini-batches cannot take metric={settings['metric']!r}: its centroid has no "
                "running sums, so every step would need all the earlier rows. Use JeffreysKMeans, "
                "which also takes rows on disk, or metric='kl'."
            )
        return options._replace(runs=0) if self.n_init == "auto" else options

    def fit(self, X: Histograms, y: Any = None, sample_weight: Any = None) -> Self:
        """Cluster the rows from random batches, and then label them all.

        Batch t counts in proportion to t squared, so that early assignments fade.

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
        >>> jeffreys.MiniBatchJeffreysKMeans(2, init=[[2, 1], [1, 2]]).fit(X).labels_.tolist()
        [0, 0, 1, 1]
        """
        options = self._options()
        size = check_count(self.batch_size, "batch_size")
        patience = self.max_no_improvement
        if patience is not None:
            patience = check_count(patience, "max_no_improvement")
        matrix = as_matrix(X)
        with Pool(self.n_threads) as pool:
            rows = as_input(matrix, options.input)
            dataset = read_dataset(rows, pool, as_weights(sample_weight, matrix))
            data = minibatch.without_gaps(FitData.for_fit(dataset, options))
            data.check_cluster_count(options.k)
            model = minibatch.fit(self._problem(data, options, pool), size, patience)
            self._finish(data, model, (X, matrix))
        self.n_iter_ = min(-(-model.steps * size // data.stats.rows), options.max_iter)
        return self

    def partial_fit(self, X: Histograms, y: Any = None, sample_weight: Any = None) -> Self:
        """Take the rows as one more batch.

        All batches count alike. `labels_` and `inertia_` are those of the last one. A rejected
        batch changes nothing. If a batch brings a new group, two clusters may merge to free a
        center for it.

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
        >>> model = jeffreys.MiniBatchJeffreysKMeans(2, random_state=0)
        >>> model.partial_fit(X).partial_fit([[7, 3]]).n_steps_
        2
        """
        options = self._options()
        book, matrix = (
            self._new_rows(X) if hasattr(self, "cluster_centers_") else (None, as_matrix(X))
        )
        matrix = matrix._replace(values=loaded(matrix.values, "X"))
        # The rows of a center that the user gave may be yet to come.
        repair = isinstance(options.init, str)
        with Pool(self.n_threads) as pool:
            rows = as_input(matrix, options.input)
            dataset = read_dataset(rows, pool, as_weights(sample_weight, matrix))
            if book is None:
                data = minibatch.first_batch(dataset, options)
                model = minibatch.MiniBatchState.seeded(self._problem(data, options, pool))
            else:
                _check_options_are_the_same(options, book)
                steps = book._steps
                if dataset.n and not PreprocessingOptions(*steps[:4]).scan(dataset)[1].rows:
                    return self  # no row has both weight and counts
                data = minibatch.without_gaps(FitData.of_batch(dataset, steps, book._metric, pool))
                book._check_reach(data.dataset.all_rows(), data.stats)
                model = self._state(book._centers, data)
                if not np.array_equal(model.centers, book._centers):
                    model = model.moved_to(book._centers, book.normalize)
                    repair = False
            model = model.step_in_stream(data, options, pool, repair)
            self._finish(data, model, None if hasattr(self, "n_steps_") else (X, matrix))
        return self

    def _problem(self, data: FitData, options: KMeansOptions, pool: Pool) -> Problem:
        rng = check_random_state(as_random_state(self.random_state))
        return Problem(data, options, rng, pool, Monitor(self.verbose))

    def _state(self, centers: Floats, data: FitData) -> minibatch.MiniBatchState:
        """Return the model as the last call left it, whatever the user has done to its centers."""
        if not hasattr(self, "n_steps_"):
            return minibatch.MiniBatchState.at(centers, data)
        own = self._last_centers
        sums = ClusterSums(self._sums, data.metric.sums_roots)
        return minibatch.MiniBatchState(
            own.astype(np.float64), sums, self._sums_exponent, own.dtype, self.n_steps_
        )

    def _finish(
        self,
        data: FitData,
        model: minibatch.MiniBatchState,
        first_rows: tuple[Histograms, Labeled] | None,
    ) -> None:
        bins = data.bins if first_rows else Names.restored(*self._bins, data.dataset.d)
        steps = data.dataset.preprocessing
        book = Codebook._of_fit(model.centers, model.dtype, steps, data.metric, bins)
        labels, loss = data.labels_and_loss(model.centers)
        labels = final_labels(data, book, labels)
        data.warn_of_blank_rows()
        if first_rows:
            self._keep_features(*first_rows)
        self._keep(book)
        self._last_centers: Array = book.centers
        self._sums: Floats = model.sums.packed
        self._sums_exponent: int = model.exponent
        self.n_steps_: int = model.steps
        self.labels_ = labels
        self.inertia_ = float(data.true_loss(loss))


def _check_options_are_the_same(options: KMeansOptions, book: Codebook) -> None:
    if options.k != len(book.centers) or options.steps.normalize != book.normalize:
        raise ValueError("n_clusters or centroid has changed; call fit to start again")
    if options.metric.name != book.metric:
        raise ValueError("metric has changed; call fit to start again")
    if options.input != book.input:
        raise ValueError("input has changed; call fit to start again")


_DEFAULTS = MiniBatchJeffreysKMeans().get_params()
_KMEANS_SETTINGS = _DEFAULTS.keys() & inspect.signature(KMeansOptions.checked).parameters.keys()

_storage.publish(MiniBatchJeffreysKMeans)
