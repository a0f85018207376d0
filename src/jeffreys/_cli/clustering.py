"""The fits of `jeffreys cluster`, and the choice among several values of k."""

from argparse import Namespace
from typing import Any

from jeffreys._cli.histograms import MOST_VALUES, NamedRows, note
from jeffreys._cluster.assess.choose import NEEDS_COUNTS, NOISE, KChoice, compare_ks
from jeffreys._cluster.kmeans import kmeans
from jeffreys._cluster.model.result import KMeansResult
from jeffreys._data import Preprocessing


def best_clustering(
    data: NamedRows, steps: Preprocessing, arguments: Namespace
) -> tuple[KMeansResult, KChoice | None]:
    """Return the fit to keep, and for a range of k what each gave."""
    (n, d), ks = data.values.shape, arguments.k
    most = ks if isinstance(ks, int) else ks[-1]
    if data.weights is not None and not data.weights.all():
        n = int((data.weights > 0).sum())
    which = "histograms" + " with weight" * (n < data.values.shape[0])
    if most > n:
        raise ValueError(f"-k is {most}, but there are only {n} {which}")
    if 10 * most * d > MOST_VALUES:
        raise ValueError(f"-k times the bins is {most * d:,}; the limit is {MOST_VALUES // 10:,}")
    options: dict[str, Any] = {
        "weights": data.weights,
        "metric": arguments.metric,
        "centroid": "positive" if arguments.positive else "frequency",
        "smoothing": arguments.smoothing,  # the model must know of "auto", for new rows
        "pseudocount": arguments.pseudocount,
        "background": steps.background,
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
        if ks[0] > 1 and result.labels.min() == result.labels.max():
            raise ValueError("all the histograms are alike, so no k is better than another")
        k = len(result.centers)
        note(f"k={k}: loss {result.inertia:.8g}" + f", silhouette {silhouette:.4f}" * (k > 1))

    choice = compare_ks(data.values, list(ks), 0, arguments.seed, options, on_fit)
    _explain(choice)
    return choice.result, choice


def _explain(choice: KChoice) -> None:
    if choice.k == 1:
        note("kept k=1" + f", as {NOISE}" * bool(choice.noise))
        return
    note(f"the best silhouette is at k={choice.k}")
    if choice.noise:
        note(
            f"warning: {NOISE}, so these clusters are noise. To allow for one cluster, pass "
            f"-k 1:{choice.ks[-1]}"
        )
    elif choice.ties:
        others = ", ".join(f"k={k}" for k in choice.ties)
        note(f"warning: k={choice.k} is in a near tie with {others}; look at each of them")
    if choice.noise is None and choice.ks[0] == 1:
        note(f"warning: {NEEDS_COUNTS}")
