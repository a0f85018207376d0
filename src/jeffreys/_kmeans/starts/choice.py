"""The one table that picks a kind of start."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias

from jeffreys._kmeans.compiled import SeedDraws
from jeffreys._kmeans.problem import Problem
from jeffreys._kmeans.starts import (
    annealed,
    greedy,
    hierarchical,
    main_axes,
    simple,
)
from jeffreys._utils.types import Floats

# Under KL, rows with empty bins may go unsmoothed. Their start then has this much smoothing.
START_SMOOTHING = 0.1
Starts: TypeAlias = Callable[[Problem], Iterator[Floats | SeedDraws]]

# An `init`, when the kind suits it, and what yields the centers of each run. The first match wins.
KINDS: list[tuple[str, Callable[[Problem], bool] | None, Starts]] = [
    ("k-means++", main_axes.applies, main_axes.starts),
    ("k-means++", hierarchical.applies, hierarchical.starts),
    ("k-means++", greedy.fits_the_kernel, greedy.draws),
    ("k-means++", greedy.applies, greedy.starts),
    ("k-means++", None, simple.starts_from_partitions),  # one cluster of many rows
    ("annealed", annealed.applies, lambda problem: annealed.starts(problem, starts_for)),
    ("annealed", None, simple.starts_from_partitions),  # one cluster
    ("random", None, simple.starts_from_rows),
    ("random-partition", None, simple.starts_from_partitions),
]


def starts_for(problem: Problem) -> Iterator[Floats | SeedDraws]:
    """Return the centers that each run starts from."""
    data, init = problem.data, problem.options.init
    if not isinstance(init, str):
        return iter([simple.checked_start(data, init, problem.options.k)])
    if data.has_gaps:  # nearly all rows would be infinitely far from a seed
        steps = data.dataset.preprocessing._replace(smoothing=START_SMOOTHING, background=None)
        smoothed = replace(data, dataset=data.dataset.with_preprocessing(steps))
        # The run is on other rows than these, so the kernel cannot make both it and its seeds.
        problem = problem._replace(data=smoothed, options=problem.options._replace(exhaustive=True))
    return _kind(problem)(problem)


def is_a_whole_fit(problem: Problem) -> bool:
    """Tell whether the start iterates on the rows as they are, so that a fast fit can end there."""
    if not (hierarchical.applies(problem) and isinstance(problem.options.init, str)):
        return False
    return _kind(problem) is hierarchical.starts and not problem.data.has_gaps


def _kind(problem: Problem) -> Starts:
    init = problem.options.init_for(problem.data.stats)
    for name, suits, starts in KINDS:
        if name == init and (suits is None or suits(problem)):
            return starts
    raise ValueError(f"no start is named {problem.options.init!r}")
