"""The centers that a run starts from. A start does not depend on where the rows live."""

from collections.abc import Iterable
from dataclasses import replace

from jeffreys._kmeans.lloyd import has_compiled_size
from jeffreys._kmeans.problem import Problem, Start
from jeffreys._kmeans.starts import annealed, given, hierarchical, main_axes, pooled, simple

# Under KL, rows with empty bins may go unsmoothed, and nearly all would be infinitely far from a
# seed. Their start has this much smoothing instead. Under KL the value hardly matters.
START_SMOOTHING = 0.1
# The hierarchical start ends at a loss that is a few percent lower than that from k-means++. But
# its Python takes about 6 ms, which is longer than a whole compiled run on so few rows.
MAX_SMALL_ROWS = 5000


def choose_starts(problem: Problem) -> Iterable[Start]:
    """Return a start for each run."""
    data, options = problem.data, problem.options
    init = options.init_for(data.stats)
    if not isinstance(init, str):
        return [Start(given.start(problem, choose_starts))]
    if data.has_gaps:
        steps = data.dataset.preprocessing._replace(smoothing=START_SMOOTHING, background=None)
        smoothed = replace(data, dataset=data.dataset.with_preprocessing(steps))
        return (Start(start.centers) for start in choose_starts(problem._replace(data=smoothed)))
    if init == "random":
        return simple.random_rows(problem)
    if init == "random-partition" or options.k == 1:
        return simple.random_partitions(problem)
    if init == "annealed":
        return annealed.starts(problem, choose_starts)
    if data.stats.mostly_empty:
        return main_axes.starts(problem, choose_starts)
    if is_small(data.dataset.n, data.dataset.d, options.k):
        return simple.plus_plus(problem)
    if options.fast and pooled.applies(data.dataset.n, data.dataset.d, options.k):
        return [pooled.start(problem, choose_starts)]
    return [Start(run.centers, has_iterated=True) for run in hierarchical.runs(problem)]


def is_small(n: int, d: int, k: int) -> bool:
    """Tell whether k-means++ serves, and not the hierarchical start."""
    return n <= MAX_SMALL_ROWS and has_compiled_size(n, d, k)


def is_hierarchical(problem: Problem) -> bool:
    """Tell whether the start is hierarchical, and iterates on the rows as they are."""
    data, options = problem.data, problem.options
    init = options.init_for(data.stats)
    if not (isinstance(init, str) and init == "k-means++") or options.k == 1:
        return False
    if data.stats.mostly_empty or data.has_gaps:
        return False
    return not is_small(data.dataset.n, data.dataset.d, options.k)
