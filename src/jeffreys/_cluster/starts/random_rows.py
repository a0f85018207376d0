"""A start from k rows, drawn by weight."""

from collections.abc import Iterator

import numpy as np

from jeffreys._cluster.starts.at_hand import rows_at_hand
from jeffreys._cluster.starts.problem import Problem
from jeffreys._utils.types import Floats


def starts(problem: Problem) -> Iterator[Floats]:
    rows, k = rows_at_hand(problem), problem.options.k
    usable = np.flatnonzero(rows.has_weight())
    for _ in range(problem.options.runs):
        # The k least of exponential / weight are a weighted draw without replacement.
        keys = np.log(problem.rng.standard_exponential(len(usable)))
        if rows.weights is not None:
            keys -= np.log(rows.weights[usable])
        yield rows[np.resize(usable[np.argsort(keys)[:k]], k)].prepared()
