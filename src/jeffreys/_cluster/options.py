"""The checked options of a clustering."""

from typing import Any, NamedTuple, get_args

from jeffreys._cluster.fit_data import FitData
from jeffreys._data import Dataset, PreprocessingOptions, RowStats
from jeffreys._metrics import Metric, metric_named
from jeffreys._utils.checks import check_choice, check_count, check_number
from jeffreys._utils.types import Algorithm, CentroidKind, Start

STARTS, CENTROIDS, ALGORITHMS = get_args(Start), get_args(CentroidKind), get_args(Algorithm)
RANDOM_RUNS = 10
FAST_TOL = 1e-3  # a fast fit ends on an iteration that gains less


class KMeansOptions(NamedTuple):
    k: int
    mode: str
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
        drawn = isinstance(init, str) and bool(check_choice(init, "init", STARTS))
        if not isinstance(n_init, str):
            runs = check_count(n_init, "n_init")
        elif n_init == "auto":
            runs = RANDOM_RUNS if drawn and init.startswith("random") else 1
        else:
            raise ValueError(f"n_init must be 'auto' or a positive integer; got {n_init!r}")
        return cls(
            check_count(n_clusters, "n_clusters"),
            centroid,
            measure.preprocessing(pseudocount, smoothing, centroid != "positive", background),
            init,
            runs if drawn else 1,
            check_count(max_iter, "max_iter"),
            check_number(tol, "tol"),
            check_choice(algorithm, "algorithm", ALGORITHMS) == "lloyd",
            measure,
            algorithm == "fast",
            splits=drawn and not init.startswith("random"),
        )

    @property
    def enough(self) -> float:
        return FAST_TOL if self.fast else 0.0

    def init_for(self, stats: RowStats) -> Any:
        """Return `init`, with "auto" settled."""
        if not isinstance(self.init, str) or self.init != "auto":
            return self.init
        return "annealed" if stats.mostly_empty and not self.fast else "k-means++"

    def load(self, dataset: Dataset) -> FitData:
        return FitData.load(dataset, self.steps, self.metric)
