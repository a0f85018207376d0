"""k-means under any of the divergences."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, Literal

import numpy as np

from jeffreys._data import Preprocessing, as_input, read_dataset, unwrap
from jeffreys._kmeans.lloyd import LloydRun, stopped_run
from jeffreys._kmeans.monitor import Callback, Monitor, Stopped
from jeffreys._kmeans.options import KMeansOptions, with_settings_of_init
from jeffreys._kmeans.problem import FitData, Problem
from jeffreys._kmeans.used_bins import run_on_used_bins
from jeffreys._model.codebook import Codebook
from jeffreys._model.result import KMeansResult
from jeffreys._utils.checks import check_random_state
from jeffreys._utils.floating import Parameters, Result, own_floating_point
from jeffreys._utils.labels import Names
from jeffreys._utils.threads import Pool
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


def _taking_settings_from_init(fit: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Only a wrapper can tell the arguments that were given from those left at their defaults."""

    @wraps(fit)
    def call(*arguments: Any, **given: Any) -> Result:
        return fit(*arguments, **with_settings_of_init(given))

    return call


@own_floating_point
@_taking_settings_from_init
def kmeans(
    X: Histograms,
    n_clusters: int,
    weights: Any = None,
    *,
    metric: MetricName = "jeffreys",
    centroid: CentroidKind = "frequency",
    smoothing: Smoothing = "auto",
    pseudocount: float = 0.0,
    background: Background = None,
    input: Input = "histograms",
    init: Init = "auto",
    frozen: Any = None,
    n_init: int | Literal["auto"] = "auto",
    max_iter: int = 300,
    tol: float = 1e-4,
    algorithm: Algorithm = "auto",
    random_state: Any = None,
    n_threads: int | None = None,
    callback: Callback | None = None,
    verbose: bool = False,
) -> KMeansResult:
    """Cluster histograms so that the weighted sum of their divergences to their centers is least.

    The center of an empty cluster moves to the row that is farthest from its own. With fewer
    distinct rows than clusters, the rest stay empty. A row with no counts is left out, and has the
    label -1.

    Parameters
    ----------
    X : array_like of shape (n, d)
        One histogram a row.
    n_clusters : int
        At most the number of rows that have weight.
    weights : array_like of shape (n,) or "totals", optional
        Non-negative. A row of weight 0 gets a label and has no other effect. With "totals", each
        row counts by its sum.
    metric : str, default "jeffreys"
        One of those of `divergence`.
    centroid : str, default "frequency"
        The other metrics take only the first. The last two keep a new center only if it lowers its
        cluster's loss.

        - "frequency": exact, on normalized rows.
        - "positive": exact, on rows as they are.
        - "normalized": the closed-form approximation of "frequency".
        - "variational": one solver step an iteration.
    smoothing : float or "auto", default "auto"
        The share of each row's total that is spread over its bins; see `smooth`.
    pseudocount : float, default 0
        Added to every bin first.
    background : None, "mean" or array_like of shape (d,), optional
        The proportions in which smoothing spreads its share; see `smooth`.
    input : {"histograms", "logits"}, default "histograms"
        With "logits", each row stands for its softmax, and -inf is an empty bin. The centers,
        those of `init` too, are never logits.
    init : str, array_like of shape (n_clusters, d) or a fit, default "auto"
        How a run starts. After the first three, clusters are split and merged where that pays.
        From the others, a run is plain Lloyd's iteration.

        - "auto": "annealed" if over 90% of the bins are empty and the fit is not fast, and
          otherwise "k-means++".
        - "k-means++": on the rows, or on their main axes if over 90% of the bins are empty.
          For all but small problems, a hierarchical start takes its place.
        - "annealed": it finds better topics in word counts, and takes longer.
        - "random" or "random-partition": random rows, or the centroids of random groups.
        - centers: they are normalized with the rows, but never smoothed. If they are fewer than
          `n_clusters`, they keep their numbers, and the rest go to the groups that they miss.
        - a `KMeansResult` or a `Codebook`: its centers. Its metric, smoothing, pseudocount,
          background and input apply too, unless others are given.
    frozen : array_like of int or bool, optional
        The numbers of those centers of `init` that must stay as they are, or a mask of them.
    n_init : int or "auto", default "auto"
        The runs, of which the one with the least loss is returned. "auto" is 10 for the two
        random starts, and otherwise 1.
    max_iter : int, default 300
        The most iterations of a run.
    tol : float, default 1e-4
        A run stops when labels repeat, or the loss falls by less than this share of itself.
    algorithm : {"auto", "lloyd", "fast"}, default "auto"
        "lloyd" tries every center. "auto" skips those that cannot be nearest, with the same result.
        "fast" gives a good clustering soon, rather than a converged one. Its iterations may sample
        rows and skip centers, but the labels are exact, and the loss is right to 7 digits.
    random_state : int, Generator or RandomState, optional
        The seed of the starts.
    n_threads : int, optional
        By default, or if -1, the CPUs that this process may use. Results do not depend on it.
    callback : callable, optional
        It gets a `FitState` after every iteration, those of the start included. If it returns a
        true value, the fit ends with that state's centers, and their exact labels and loss.
    verbose : bool, default False
        Show on standard error how far the fit has come.

    Returns
    -------
    KMeansResult
        The centers, the labels and the loss.

    See Also
    --------
    kmeans_many : For many small problems.
    JeffreysKMeans : The same, as a scikit-learn estimator.

    Examples
    --------
    >>> X = [[9, 1], [8, 2], [2, 8], [1, 9]]
    >>> result = jeffreys.kmeans(X, 2, random_state=0)
    >>> result.labels.tolist(), result.centers.round(2).tolist()
    ([1, 1, 0, 0], [[0.15, 0.85], [0.85, 0.15]])
    """
    options = KMeansOptions.checked(
        n_clusters,
        metric,
        centroid,
        smoothing,
        pseudocount,
        background,
        init,
        n_init,
        max_iter,
        tol,
        algorithm,
        frozen,
        input,
    )
    rng = check_random_state(random_state)
    monitor = Monitor(verbose, callback)
    with Pool(n_threads) as pool:
        # Read the rows, wherever they live. Without normalizing, even one bin has a meaning.
        monitor.show("checking the rows")
        if not options.steps.normalize:
            X = unwrap(X, "X")._replace(may_have_one_bin=True)
        dataset = read_dataset(as_input(X, options.input), pool, weights)

        # Prepare: check the values, and settle the smoothing.
        data = FitData.for_fit(dataset, options)
        data.check_cluster_count(options.k)
        monitor.dtype = data.dtype
        problem = Problem(data, options, rng, pool, monitor)

        # Start, and iterate from each start.
        try:
            run = run_on_used_bins(problem)
        except Stopped as stop:
            run = stopped_run(problem, stop)

        # Label the rows, those that had no part in the fit included.
        result = result_of(run, data, options)
        data.warn_of_blank_rows()
    return result


def with_defaults(options: dict[str, Any], caller: str) -> dict[str, Any]:
    """Return all the keyword arguments of `kmeans` but `random_state` and `callback`."""
    defaults = dict(inspect.unwrap(kmeans).__kwdefaults__)
    del defaults["random_state"], defaults["callback"]
    for name in options:
        if name not in defaults:
            raise TypeError(f"{caller}() got an unexpected keyword argument {name!r}")
    return defaults | with_settings_of_init(options)


def result_of(
    run: LloydRun, data: FitData, options: KMeansOptions, steps: Preprocessing | None = None
) -> KMeansResult:
    """Return a run as users see it. A problem of a stack has `steps` of its own."""
    steps = steps or data.dataset.preprocessing
    book = Codebook._of_fit(run.centers, data.dtype, steps, data.metric, data.bins)
    history = data.true_loss(np.array(run.history))
    return KMeansResult(
        centers=book.centers.copy(),
        labels=final_labels(data, book, run.labels),
        inertia=history.item(-1),
        n_iter=len(history),
        converged=run.converged,
        history=history,
        smoothing=steps.smoothing,
        pseudocount=steps.pseudocount,
        background=None if steps.background is None else steps.background.copy(),
        centroid=options.centroid,
        metric=data.metric.name,
        input=steps.input,
        columns=Names.stored(data.bins)[0],
        _book=book,
    )


def final_labels(data: FitData, book: Codebook, labels: Any) -> Any:
    """Return a fit's labels. Rows that had no part in it get those of `predict`.

    The fit's own labels are the same, unless such a row has no counts, and so gets -1; or has empty
    bins, for which "auto" may smooth it more than the fit did.
    """
    stats = data.stats
    if stats.rows == data.dataset.n:
        return labels
    steps = data.dataset.preprocessing
    has_blanks = steps.needs_counts and stats.min_total == 0
    may_need_smoothing = steps.auto is not None and stats.min_share == 0
    if not (has_blanks or may_need_smoothing):
        return labels
    return book._labels(data.dataset, checks=False)
