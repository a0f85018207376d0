"""k-means under any of the divergences."""

import inspect
from typing import Any, Literal

import numpy as np

from jeffreys._data import (
    Names,
    Preprocessing,
    read_dataset,
    stored_auto,
    unwrap,
)
from jeffreys._kmeans.lloyd import best_run
from jeffreys._kmeans.problem import FitData, KMeansOptions, Problem
from jeffreys._kmeans.starts.choice import is_a_whole_fit, starts_for
from jeffreys._kmeans.stopping import LloydRun
from jeffreys._model.codebook import Codebook, NewRows
from jeffreys._model.result import KMeansResult
from jeffreys._utils.arrays import cast
from jeffreys._utils.checks import check_random_state
from jeffreys._utils.floating import own_floating_point
from jeffreys._utils.progress import Progress
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import (
    Algorithm,
    Background,
    CentroidKind,
    Floats,
    Histograms,
    Init,
    MetricName,
    Smoothing,
)


@own_floating_point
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
    init: Init = "auto",
    n_init: int | Literal["auto"] = "auto",
    max_iter: int = 300,
    tol: float = 1e-4,
    algorithm: Algorithm = "auto",
    random_state: Any = None,
    n_threads: int | None = None,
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
    weights : array_like of shape (n,), optional
        Non-negative. A row of weight 0 gets a label and has no other effect.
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
    init : str or array_like of shape (n_clusters, d), default "auto"
        How a run starts. After the first three, clusters are split and merged where that pays.
        From the others, a run is plain Lloyd's iteration.

        - "auto": "annealed" if over 90% of the bins are empty and the fit is not fast, and
          otherwise "k-means++".
        - "k-means++": on the rows, or on their main axes if over 90% of the bins are empty. For
          other rows beyond 6,000, a hierarchical start takes its place.
        - "annealed": it finds better topics in word counts, and takes longer.
        - "random" or "random-partition": random rows, or the centroids of random groups.
        - centers: they are normalized with the rows, but never smoothed.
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
        rows and skip centers, but the labels and the loss are exact for the centers returned.
    random_state : int, Generator or RandomState, optional
        The seed of the starts.
    n_threads : int, optional
        By default, or if -1, the CPUs that this process may use. Results do not depend on it.
    verbose : bool, default False
        Show progress on standard error.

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
    )
    rng = check_random_state(random_state)
    progress = Progress(verbose)
    with Pool(n_threads) as pool:
        progress.show("checking the rows")
        if not options.steps.normalize:
            X = unwrap(X, "X")._replace(may_have_one_bin=True)
        data = options.load(read_dataset(X, pool, weights))
        result = fit(Problem(data, options, rng, pool, progress))
        data.warn_of_blank_rows()
    return result


def fit(problem: Problem) -> KMeansResult:
    problem.data.check_cluster_count(problem.options.k)
    return result_of(best_of_starts(problem), problem.data, problem.options)


def best_of_starts(problem: Problem) -> LloydRun:
    data, options, _, pool, progress = problem
    return best_run(data, options, starts_for(problem), pool, progress, is_a_whole_fit(problem))


def with_defaults(options: dict[str, Any], caller: str) -> dict[str, Any]:
    """Return all the keyword arguments of `kmeans` but `random_state`, given some of them."""
    defaults = dict(inspect.unwrap(kmeans).__kwdefaults__)
    del defaults["random_state"]
    if unknown := [name for name in options if name not in defaults]:
        raise TypeError(f"{caller}() got an unexpected keyword argument {unknown[0]!r}")
    return defaults | options


def result_of(
    run: LloydRun, data: FitData, options: KMeansOptions, steps: Preprocessing | None = None
) -> KMeansResult:
    """A problem of a stack has `steps` of its own."""
    steps = steps or data.dataset.preprocessing
    columns, column_kind = Names.stored(data.bins)
    history = data.true_loss(np.array(run.history))
    return KMeansResult(
        centers=cast(run.centers, data.dtype),
        labels=final_labels(data, run.centers, run.labels),
        inertia=history.item(-1),
        n_iter=len(history),
        converged=run.converged,
        history=history,
        smoothing=steps.smoothing,
        pseudocount=steps.pseudocount,
        background=steps.background,
        centroid=options.mode,
        metric=options.metric.name,
        columns=columns,
        _column_kind=column_kind,
        _auto=stored_auto(steps),
    )


def final_labels(data: FitData, centers: Floats, labels: Any) -> Any:
    """Return a fit's labels. Rows that had no part in it get those of `predict`."""
    stats, steps = data.stats, data.dataset.preprocessing
    has_blanks = steps.needs_counts and stats.min_total == 0
    may_need_smoothing = steps.auto is not None and stats.min_share == 0
    if stats.rows == data.dataset.n or not (has_blanks or may_need_smoothing):
        return labels
    new = NewRows(centers, steps._replace(row_smoothing=None), data.metric, checks=False)
    book = object.__new__(Codebook)._set(new, centers.dtype, None, None, "the fit")
    return book._labels_of(data.dataset)
