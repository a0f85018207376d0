"""The fits of `jeffreys cluster`, and the choice among several values of k."""

from argparse import Namespace
from typing import Any, NamedTuple

from jeffreys._cli.histograms import MOST_VALUES, NamedRows, note
from jeffreys._cluster.assess.silhouette import silhouette_score
from jeffreys._cluster.kmeans import kmeans
from jeffreys._cluster.model.result import KMeansResult
from jeffreys._data import Preprocessing


class Trial(NamedTuple):
    k: int
    loss: float
    silhouette: float


def best_clustering(
    data: NamedRows, steps: Preprocessing, arguments: Namespace
) -> tuple[KMeansResult, list[Trial]]:
    """Return the fit to keep, and for a range of k what each gave."""
    n, d = data.values.shape
    most = arguments.k if isinstance(arguments.k, int) else arguments.k[-1]
    if most > n:
        raise ValueError(f"-k is {most}, but there are only {n} histograms")
    if 10 * most * d > MOST_VALUES:
        raise ValueError(f"-k times the bins is {most * d:,}; the limit is {MOST_VALUES // 10:,}")
    if isinstance(arguments.k, int):
        return _fit(data, most, steps, arguments, verbose=True), []
    if most == n:
        raise ValueError(f"a range of -k must end below {n}, the number of histograms")
    best, trials = None, list[Trial]()
    options: dict[str, Any] = steps._asdict() | {"n_threads": arguments.threads}
    if arguments.metric != "jeffreys":
        options["smoothing"] = steps.smoothing or "auto"
        note("the silhouettes are those of the Jeffreys divergence")
    for k in arguments.k:
        result = _fit(data, k, steps, arguments, verbose=False)
        if result.labels.min() == result.labels.max():
            raise ValueError("all the histograms are alike, so no k is better than another")
        score = silhouette_score(data.values, result.labels, **options)
        note(f"k={k}: loss {result.inertia:.8g}, silhouette {score:.4f}")
        if all(score > trial.silhouette for trial in trials):
            best = result
        trials.append(Trial(k, result.inertia, score))
    assert best is not None
    note(f"the best silhouette is at k={len(best.centers)}")
    return best, trials


def _fit(
    data: NamedRows, k: int, steps: Preprocessing, arguments: Namespace, verbose: bool
) -> KMeansResult:
    result = kmeans(
        data.values,
        k,
        metric=arguments.metric,
        centroid="positive" if arguments.positive else "frequency",
        smoothing=arguments.smoothing,  # the model must know of "auto", for new rows
        pseudocount=arguments.pseudocount,
        background=steps.background,
        n_init=arguments.runs,
        algorithm=arguments.algorithm,
        random_state=arguments.seed,
        n_threads=arguments.threads,
        verbose=verbose,
    )
    if not result.converged and arguments.algorithm != "fast":
        note(f"the loss was still falling after {result.n_iter} iterations")
    return result
