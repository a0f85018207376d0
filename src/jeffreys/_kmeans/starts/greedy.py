"""k-means++ on all the rows, with a few candidates for each seed."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from jeffreys._data import RowBlock
from jeffreys._kmeans import compiled
from jeffreys._kmeans.problem import FitData, KMeansOptions, Problem
from jeffreys._kmeans.starts.simple import rows_at_hand
from jeffreys._search import MIN_SCREENED, Searcher
from jeffreys._utils.progress import Progress
from jeffreys._utils.types import Array, Floats

MAX_TRIALS = 16  # candidates for a seed: the screen takes them in one panel
MAX_ROWS = 6000  # its time grows as the rows times k


def applies(problem: Problem) -> bool:
    return problem.data.dataset.n <= MAX_ROWS


def starts(problem: Problem) -> Iterator[Floats]:
    data, options, rng, pool, progress = problem
    searcher = data.searcher(rows_at_hand(problem, MAX_ROWS), options.k, pool)
    for _ in range(options.runs):
        yield greedy_seeds(searcher, rng, progress, _trials(options.k)).prepared()


def can_be_compiled(data: FitData, options: KMeansOptions) -> bool:
    least = data.stats.prepared_range(data.dataset.preprocessing)[0]
    screened = data.metric.finite or least >= MIN_SCREENED
    return data.dataset.n <= MAX_ROWS and screened and compiled.applies(data, options)


def fits_the_kernel(problem: Problem) -> bool:
    return can_be_compiled(problem.data, problem.options)


def drawn_by(rngs: Iterable["np.random.Generator"], k: int) -> compiled.SeedDraws:
    """Return what `starts` would draw from each, for the compiled fit to make the same seeds."""
    count = 1 + (k - 1) * _trials(k)
    return compiled.SeedDraws(np.array([rng.random(count) for rng in rngs]))


def draws(problem: Problem) -> Iterator[compiled.SeedDraws]:
    for _ in range(problem.options.runs):
        yield drawn_by([problem.rng], problem.options.k)


def _trials(k: int) -> int:
    return min(2 + int(math.log(k)), MAX_TRIALS)


def weighted_draw(masses: Floats, uniforms: Floats) -> Array:
    """Return an index for each uniform number, with chance in proportion to `masses`."""
    ends = masses.cumsum()
    # Rounding may push a target past the end; it must not land on a mass of 0.
    drawn: Array = ends.searchsorted(uniforms * ends[-1], "right")
    np.minimum(drawn, ends.searchsorted(ends[-1]), out=drawn)
    return drawn


def greedy_seeds(
    searcher: Searcher, rng: "np.random.Generator", progress: Progress, trials: int
) -> RowBlock:
    """k-means++: draw a few rows by their loss, and keep the one that lowers it most."""
    rows, k, weights = searcher.rows, searcher.k, searcher.rows.weights
    chosen, seeds = np.empty(k, np.intp), searcher.seeds()
    for j in range(k):
        masses = seeds.closest if weights is None or j == 0 else seeds.closest * weights
        if j == 0 or not masses.any():
            masses = np.ones(rows.n) if weights is None else weights
        candidates = weighted_draw(masses, rng.random(trials if j else 1))
        chosen[j] = seeds.add_best(candidates)
        progress.show(f"seeding center {j + 1} of {k}")
    return rows[chosen]
