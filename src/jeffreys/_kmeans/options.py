"""The options of a fit, checked."""

from typing import Any, NamedTuple, get_args

from jeffreys._data import (
    PreprocessingOptions,
    RowStats,
)
from jeffreys._metrics import Metric, metric_named
from jeffreys._utils.checks import check_choice, check_count, check_number
from jeffreys._utils.types import Algorithm, CentroidKind, StartName

STARTS = get_args(StartName)
CENTROIDS = get_args(CentroidKind)
ALGORITHMS = get_args(Algorithm)
# Random starts vary so much that one run is often poor. scikit-learn makes as many.
RANDOM_RUNS = 10
# A fast fit that runs the exact loop leaves it once an iteration gains less than this share.
FAST_TOL = 1e-3


class KMeansOptions(NamedTuple):
    k: int
    centroid: str
    steps: PreprocessingOptions
    init: Any
    runs: int  # 0 leaves it to mini-batches
    max_iter: int
    tol: float
    exhaustive: bool  # algorithm="lloyd"
    metric: Metric
    fast: bool = False
    splits: bool = False  # the split-and-merge step follows the loop

    @classmethod
    def checked(
        cls,
        n_clusters: Any,
        metric: Any,
        centroid: Any,
        smoothing: Any,
        pseudocount: Any,
        background: Any,
        init: Any,
        n_init: Any,
        max_iter: Any,
        tol: Any,
        algorithm: Any,
    ) -> "KMeansOptions":
        measure = metric_named(metric)
        if check_choice(centroid, "centroid", CENTROIDS) not in measure.kinds:
            raise ValueError(
                f"centroid={centroid!r} is a Jeffreys centroid; metric={metric!r} takes only "
                "centroid='frequency'"
            )
        if callable(init):
            raise TypeError(
                "init cannot be a function. Call it yourself and pass the centers that it returns, "
                f"or use one of {', '.join(map(repr, STARTS))}."
            )
        is_named = isinstance(init, str)
        is_random = is_named and check_choice(init, "init", STARTS).startswith("random")
        if not isinstance(n_init, str):
            runs = check_count(n_init, "n_init")
        elif n_init == "auto":
            runs = RANDOM_RUNS if is_random else 1
        else:
            raise ValueError(f"n_init must be 'auto' or a positive integer; got {n_init!r}")
        return cls(
            check_count(n_clusters, "n_clusters"),
            centroid,
            measure.preprocessing(pseudocount, smoothing, centroid != "positive", background),
            init,
            runs if is_named else 1,
            check_count(max_iter, "max_iter"),
            check_number(tol, "tol"),
            check_choice(algorithm, "algorithm", ALGORITHMS) == "lloyd",
            measure,
            algorithm == "fast",
            is_named and not is_random,
        )

    @property
    def enough(self) -> float:
        """A run that gains less than this share ends, though it has not converged."""
        return FAST_TOL if self.fast else 0.0

    def init_for(self, stats: RowStats) -> Any:
        """Return `init`, with "auto" settled."""
        if not isinstance(self.init, str) or self.init != "auto":
            return self.init
        return "annealed" if stats.mostly_empty and not self.fast else "k-means++"
