"""Where each run of the Lloyd loop starts, and which run wins."""

from collections.abc import Iterator

import numpy as np

from jeffreys._cluster.embedding import embed, embedding_sample
from jeffreys._cluster.fit_data import FitData
from jeffreys._cluster.lloyd import Assignment, Lloyd, LloydRun
from jeffreys._cluster.local import LocalAssignment
from jeffreys._cluster.options import KMeansOptions
from jeffreys._cluster.seeding import centres_of_partition, seed
from jeffreys._cluster.streamed import CoresetSampler, StreamedAssignment
from jeffreys._data import LocalDataset
from jeffreys._search import Searcher
from jeffreys._utils.progress import Progress
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Floats

MOSTLY_EMPTY = 0.9  # of the bins. Beyond it, a single row says too little to be a seed
EMBEDDED_RUNS = 3
FEW_ROWS = 4000  # a sample would hold most of them


def best_run(
    data: FitData,
    options: KMeansOptions,
    rng: "np.random.Generator",
    pool: Pool,
    progress: Progress,
) -> LloydRun:
    dataset, searcher, best = data.dataset, None, None
    if isinstance(dataset, LocalDataset):
        searcher = Searcher(
            dataset.rows, data.stats, options.k, pool, exhaustive=options.exhaustive
        )
    for number, centres in enumerate(_starts(data, options, searcher, rng, pool, progress), 1):
        rows: Assignment
        if searcher:
            rows = LocalAssignment(searcher)
        else:
            rows = StreamedAssignment(dataset, data.stats, options.exhaustive)
        run = Lloyd(data, rows, options.mode, pool, progress).run(
            centres, options.max_iter, options.tol
        )
        loss, n_iter = data.true_loss(run.history[-1]), len(run.history)
        progress.show(
            f"run {number} of {options.runs}: loss {loss:.8g}, {n_iter} iterations", keep=True
        )
        # Runs that reach one clustering differ by rounding, which must not pick among them.
        if best is None or run.history[-1] < best.history[-1] * (1 - 1e-10):
            best = run
    assert best is not None
    return best


def _starts(
    data: FitData,
    options: KMeansOptions,
    searcher: Searcher | None,
    rng: "np.random.Generator",
    pool: Pool,
    progress: Progress,
) -> Iterator[Floats]:
    k = options.k
    if not isinstance(options.init, str):
        yield data.given_centres(options.init, k)
        return
    embedded = options.init == "k-means++" and k > 1 and data.stats.empty_share > MOSTLY_EMPTY
    if searcher is None and data.dataset.seeds_as_in_memory and data.dataset.n <= FEW_ROWS:
        searcher = Searcher(data.dataset.take(np.arange(data.dataset.n)), data.stats, k, pool)
    elif searcher is None:
        progress.show("sampling rows for the seeds")
        size = embedding_sample(data.stats, k) if embedded else max(40 * k, 2000)
        searcher = Searcher(CoresetSampler.of_data(data).draw(data, size, rng), data.stats, k, pool)
    if not embedded:
        yield from (seed(searcher, options.init, rng, progress) for _ in range(options.runs))
        return
    progress.show("finding the main axes of the rows")
    sample, points = embed(searcher.rows, embedding_sample(data.stats, k), k, rng)
    inner = KMeansOptions(k, "positive", 0.0, 0.0, "k-means++", EMBEDDED_RUNS, 30, 1e-3, False)
    inner_data = inner.load(LocalDataset(points, pool))
    for _ in range(options.runs):
        labels = best_run(inner_data, inner, rng, pool, progress.within("seeds: ")).labels
        yield centres_of_partition(sample.replace(labels=labels), k, pool)
