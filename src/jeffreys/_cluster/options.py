"""The checked options of a clustering."""

from typing import Any, NamedTuple

from jeffreys._cluster.fit_data import Data
from jeffreys._cluster.seeding import STARTS
from jeffreys._cluster.update import SOLVERS
from jeffreys._data import options
from jeffreys._data.dataset import Source
from jeffreys._utils.types import Smoothing

RANDOM_RUNS = 10


class Plan(NamedTuple):
    k: int
    mode: str
    smoothing: Smoothing
    pseudocount: float
    init: Any
    runs: int
    max_iter: int
    tol: float
    algorithm: str

    @classmethod
    def checked(
        cls,
        n_clusters: Any,
        centroid: Any,
        smoothing: Any,
        pseudocount: Any,
        init: Any,
        n_init: Any,
        max_iter: Any,
        tol: Any,
        algorithm: Any,
    ) -> "Plan":
        drawn = isinstance(init, str) and bool(options.check_choice(init, "init", STARTS))
        if not isinstance(n_init, str):
            runs = options.check_count(n_init, "n_init")
        elif n_init == "auto":
            runs = RANDOM_RUNS if drawn and init != "k-means++" else 1
        else:
            raise ValueError(f"n_init must be 'auto' or a positive integer; got {n_init!r}")
        return cls(
            options.check_count(n_clusters, "n_clusters"),
            options.check_choice(centroid, "centroid", SOLVERS),
            options.check_smoothing(smoothing),
            options.check_pseudocount(pseudocount),
            init,
            runs if drawn else 1,
            options.check_count(max_iter, "max_iter"),
            options.check_number(tol, "tol"),
            options.check_choice(algorithm, "algorithm", ("auto", "lloyd")),
        )

    def load(self, source: Source) -> Data:
        return Data.load(source, self.smoothing, self.pseudocount, self.mode != "positive")
