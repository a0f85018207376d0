"""The options of a fit, checked."""

from typing import Any, NamedTuple, get_args

import numpy as np

from jeffreys._data import Labeled, PreprocessingOptions, RowStats, check_input, unwrap
from jeffreys._metrics import Metric, metric_named
from jeffreys._model.codebook import Codebook, is_fit
from jeffreys._utils.checks import check_choice, check_count, check_number
from jeffreys._utils.types import Algorithm, Array, CentroidKind, Input, StartName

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
    frozen: Array | None = None  # the numbers of the centers that stay as they are, if any do
    continues_auto: bool = False  # the smoothing is what "auto" came to in the fit that `init` is
    input: Input = "histograms"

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
        frozen: Any = None,
        input: Any = "histograms",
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
        k = check_count(n_clusters, "n_clusters")
        steps = measure.preprocessing(pseudocount, smoothing, centroid != "positive", background)
        continues_auto = False
        if is_fit(init):
            book = Codebook(init)
            init = Labeled(book._centers, book._bins)
            continues_auto = book._steps.auto is not None and steps.smoothing == book.smoothing
        is_named = isinstance(init, str)
        if is_named and frozen is not None:
            raise ValueError("frozen needs the centers to keep: pass them, or a fit, as init")
        is_random = is_named and check_choice(init, "init", STARTS).startswith("random")
        if not isinstance(n_init, str):
            runs = check_count(n_init, "n_init")
        elif n_init == "auto":
            runs = RANDOM_RUNS if is_random else 1
        else:
            raise ValueError(f"n_init must be 'auto' or a positive integer; got {n_init!r}")
        return cls(
            k,
            centroid,
            steps,
            init,
            runs if is_named else 1,
            check_count(max_iter, "max_iter"),
            check_number(tol, "tol"),
            check_choice(algorithm, "algorithm", ALGORITHMS) == "lloyd",
            measure,
            algorithm == "fast",
            is_named and not is_random,
            None if frozen is None else _frozen_numbers(frozen, init, k),
            continues_auto,
            check_input(input),
        )

    @property
    def enough(self) -> float:
        """A run that gains less than this share ends, though it has not converged."""
        return FAST_TOL if self.fast else 0.0

    def movable(self) -> Array:
        """Mark the centers that are not frozen."""
        marks = np.ones(self.k, bool)
        if self.frozen is not None:
            marks[self.frozen] = False
        return marks

    def init_for(self, stats: RowStats) -> Any:
        """Return `init`, with "auto" settled."""
        if not isinstance(self.init, str) or self.init != "auto":
            return self.init
        return "annealed" if stats.mostly_empty and not self.fast else "k-means++"


def with_settings_of_init(given: dict[str, Any]) -> dict[str, Any]:
    """If `init` is a fit, add its settings to the arguments that the user has `given`."""
    if not is_fit(given.get("init")):
        return given
    book = Codebook(given["init"])
    settings: dict[str, Any] = {"metric": book.metric, "pseudocount": book.pseudocount}
    settings["input"] = book.input
    # Where a fit's rows or its metric needed no smoothing, the next ones still may.
    if book.smoothing or not (book._steps.auto or book._metric.finite):
        settings["smoothing"] = book.smoothing
    if book.background is not None:
        settings["background"] = Labeled(book.background, book._bins)
    if not book.normalize:
        settings["centroid"] = "positive"
    return settings | given


def _frozen_numbers(frozen: Any, init: Any, k: int) -> Array | None:
    given = np.asarray(list(frozen) if isinstance(frozen, set | frozenset) else frozen)
    if not given.size:
        return None
    if given.ndim != 1 or given.dtype.kind not in "biu":
        raise TypeError("frozen must be a list of the numbers of centers, or a mask of booleans")
    is_mask = given.dtype == bool
    if is_mask and len(given) != k and (len(given),) != unwrap(init, "init").values.shape[-2:-1]:
        raise ValueError(
            f"frozen is a mask of {len(given)} centers; it needs a value for each center of init"
        )
    numbers = np.flatnonzero(given) if is_mask else np.unique(given)
    if not len(numbers):
        return None
    if not 0 <= numbers[0] <= numbers[-1] < k:
        wrong = numbers[0] if numbers[0] < 0 else numbers[-1]
        raise ValueError(f"frozen has center {wrong}, but they are numbered from 0 to {k - 1}")
    return numbers
