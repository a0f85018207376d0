"""The fits of `jeffreys cluster`, and the choice among several values of k."""

from argparse import Namespace
from typing import Any

import numpy as np

from jeffreys._assess.choose import NEEDS_COUNTS, NOISE, KChoice, compare_ks
from jeffreys._cli.histograms import MAX_VALUES, NamedRows, note
from jeffreys._kmeans.fit import kmeans
from jeffreys._model.result import KMeansResult


def best_clustering(data: NamedRows, arguments: Namespace) -> tuple[KMeansResult, KChoice | None]:
    """Return the fit to keep, and for a range of k what each gave."""
    (n, d), ks = data.values.shape, arguments.k
    most = ks if isinstance(ks, int) else ks[-1]
    if data.weights is not None and not data.weights.all():
        n = int((data.weights > 0).sum())
    which = "histograms" + " with weight" * (n < data.values.shape[0])
    if most > n:
        raise ValueError(f"-k is {most}, but there are only {n} {which}")
    if 10 * most * d > MAX_VALUES:
        raise ValueError(f"-k times the bins is {most * d:,}; the limit is {MAX_VALUES // 10:,}")
    options: dict[str, Any] = {
        "weights": data.weights,
        "metric": arguments.metric,
        "centroid": "positive" if arguments.positive else "frequency",
        "smoothing": "auto" if arguments.smoothing is None else arguments.smoothing,
        "pseudocount": arguments.pseudocount,
        "background": arguments.background,
        "init": arguments.init,
        "n_init": arguments.runs,
        "algorithm": arguments.algorithm,
        "n_threads": arguments.threads,
    }

    def check_converged(result: KMeansResult) -> None:
        if not result.converged and arguments.algorithm != "fast":
            note(f"the loss was still falling after {result.n_iter} iterations")

    if isinstance(ks, int):
        result = kmeans(data.values, ks, random_state=arguments.seed, verbose=True, **options)
        check_converged(result)
        return result, None
    if most == n:
        raise ValueError(f"a range of -k must end below {n}, the number of {which}")
    if arguments.metric != "jeffreys":
        note("the silhouettes are those of the Jeffreys divergence")

    def on_fit(result: KMeansResult, silhouette: float) -> None:
        check_converged(result)
        k = len(result.centers)
        if ks[0] > 1 and k > 1 and np.ptp(result.labels[result.labels >= 0]) == 0:
            raise ValueError("all the histograms are alike, so no k is better than another")
        note(f"k={k}: loss {result.inertia:.8g}" + f", silhouette {silhouette:.4f}" * (k > 1))

    choice = compare_ks(data.values, list(ks), 0, arguments.seed, options, on_fit)
    _explain(choice)
    return choice.result, choice


def _explain(choice: KChoice) -> None:
    if choice.k == 1:
        note("kept k=1" + f", as {NOISE}" * bool(choice.noise))
        return
    note(f"the best silhouette is at k={choice.k}")
    if choice.ties:
        note(f"it is in a near tie with {', '.join(f'k={k}' for k in choice.ties)}")
    if choice.is_largest_tried:
        note("that is the largest k tried, so try a range that ends later")
    if choice.noise is None and choice.ks[0] == 1:
        note(NEEDS_COUNTS)
