"""The one table that picks a kind of start."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias

from jeffreys._cluster.starts import given, greedy, main_axes, partition, random_rows, sampled
from jeffreys._cluster.starts.problem import Problem
from jeffreys._data import AUTO_SMOOTHING
from jeffreys._utils.types import Floats

Starts: TypeAlias = Callable[[Problem], Iterator[Floats]]

# An `init`, when the kind suits it, and what yields the centres of each run. The first match wins.
KINDS: list[tuple[str, Callable[[Problem], bool] | None, Starts]] = [
    ("k-means++", main_axes.suits, main_axes.starts),
    ("k-means++", sampled.suits, sampled.starts),
    ("k-means++", None, greedy.starts),
    ("random", None, random_rows.starts),
    ("random-partition", None, partition.starts),
]


def starts_for(problem: Problem) -> Iterator[Floats]:
    """Return the centres that each run starts from."""
    data, init = problem.data, problem.options.init
    if not isinstance(init, str):
        return iter([given.checked_start(data, init, problem.options.k)])
    if data.has_gaps:  # nearly all rows would be infinitely far from a seed
        steps = data.dataset.preprocessing._replace(smoothing=AUTO_SMOOTHING, background=None)
        smoothed = replace(data, dataset=data.dataset.with_preprocessing(steps))
        problem = problem._replace(data=smoothed)
    for name, suits, starts in KINDS:
        if name == init and (suits is None or suits(problem)):
            return starts(problem)
    raise ValueError(f"no start is named {init!r}")
