"""The fits of `jeffreys cluster`, and the choice among several values of k."""

from argparse import Namespace
from typing import Any

import numpy as np

import jeffreys
from jeffreys._cli.histograms import NamedRows, note

# A fit holds about ten arrays of the centers' size, so this is a tenth of the limit on values.
MAX_CENTER_VALUES = 200_000_000


def fit_options(data: NamedRows, arguments: Namespace) -> dict[str, Any]:
    return {
        "weights": data.weights,
        "metric": arguments.metric,
        "centroid": "positive" if arguments.positive else "frequency",
        "smoothing": "auto" if arguments.smoothing is None else arguments.smoothing,
        "pseudocount": arguments.pseudocount,
        "background": arguments.background,
        "input": arguments.input,
        "n_threads": arguments.threads,
    }


def best_clustering(
    data: NamedRows, arguments: Namespace
) -> tuple[jeffreys.KMeansResult, jeffreys.KChoice | None]:
    """Return the fit to keep, and for a range of k what each gave."""
    _check_cluster_counts(data, arguments.k)
    options = fit_options(data, arguments)
    options.update(init=arguments.init, n_init=arguments.runs, algorithm=arguments.algorithm)
    options.update(random_state=arguments.seed, verbose=True)
    if isinstance(arguments.k, int):
        choice = None
        result = jeffreys.kmeans(data.values, arguments.k, **options)
    else:
        if arguments.metric != "jeffreys":
            note("the silhouettes are those of the Jeffreys divergence")
        choice = jeffreys.choose_k(data.values, arguments.k, n_resamples=0, **options)
        # A fit that puts all the rows in one cluster has a silhouette of exactly 0.
        if arguments.k[0] > 1 and not choice.silhouettes.any():
            raise ValueError("all the histograms are alike, so no k is better than another")
        _explain(choice)
        result = choice.result
    if not result.converged and arguments.algorithm != "fast":
        note(f"the loss was still falling after {result.n_iter} iterations")
    return result, choice


def _check_cluster_counts(data: NamedRows, ks: int | range) -> None:
    n, d = data.values.shape
    largest = ks if isinstance(ks, int) else ks[-1]
    which = "histograms"
    if data.weights is not None and not data.weights.all():
        n = np.count_nonzero(data.weights)
        which = "histograms with weight"
    if largest > n:
        raise ValueError(f"-k is {largest}, but there are only {n} {which}")
    if largest * d > MAX_CENTER_VALUES:
        raise ValueError(
            f"-k times the bins is {largest * d:,}; the limit is {MAX_CENTER_VALUES:,}"
        )
    if isinstance(ks, range) and largest == n:
        raise ValueError(f"a range of -k must end below {n}, the number of {which}")


def _explain(choice: jeffreys.KChoice) -> None:
    for k, loss, silhouette in zip(choice.ks, choice.losses, choice.silhouettes, strict=True):
        if k == 1:
            note(f"k=1: loss {loss:.8g}")
        else:
            note(f"k={k}: loss {loss:.8g}, silhouette {silhouette:.4f}")
    if choice.k == 1 and choice.noise:
        note("kept k=1, as the rows differ no more than counts that are drawn from one histogram")
        return
    if choice.k == 1:
        note("kept k=1")
        return
    note(f"the best silhouette is at k={choice.k}")
    if choice.ties:
        note(f"it is in a near tie with {', '.join(f'k={k}' for k in choice.ties)}")
    if choice.is_largest_tried:
        note("that is the largest k tried, so try a range that ends later")
    if choice.noise is None and choice.ks[0] == 1:
        note("k=1 could not be tested: that needs counts, and the values are not whole numbers")
