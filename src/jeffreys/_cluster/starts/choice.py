"""Where each run of the Lloyd loop starts, and which run wins."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jeffreys._cluster.fit_data import FitData
from jeffreys._cluster.lloyd.in_memory import LocalAssignment
from jeffreys._cluster.lloyd.loop import Assignment, Lloyd, LloydRun
from jeffreys._cluster.lloyd.streamed import DaskAssignment, StoredAssignment
from jeffreys._cluster.lloyd.update import update_for
from jeffreys._cluster.options import KMeansOptions
from jeffreys._cluster.starts.coreset import CoresetSampler, seeded_coreset
from jeffreys._cluster.starts.greedy import MOST_TRIALS, centres_of_partition, greedy_seeds, seed
from jeffreys._cluster.starts.main_axes import embed, embedding_sample
from jeffreys._data import (
    AUTO_SMOOTHING,
    LocalDataset,
    PreprocessingOptions,
    RowBlock,
    WindowedDataset,
)
from jeffreys._metrics import JEFFREYS
from jeffreys._utils.progress import Progress
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Floats

MOSTLY_EMPTY = 0.9  # of the bins. Beyond it, a single row says too little to be a seed
EMBEDDED_RUNS = 3
FEW_ROWS = 4000  # a sample would hold most of them
SAMPLE_ITERATIONS, SAMPLE_TOL = 10, 1e-3
SMALL_SAMPLE = 1 / 32  # of the rows: iterations on it cost less than they save later


def best_run(
    data: FitData,
    options: KMeansOptions,
    rng: "np.random.Generator",
    pool: Pool,
    progress: Progress,
) -> LloydRun:
    best = None
    for number, centres in enumerate(_starts(data, options, rng, pool, progress), 1):
        run = _run(data, options, centres, pool, progress)
        loss, n_iter = data.true_loss(run.history[-1]), len(run.history)
        progress.show(
            f"run {number} of {options.runs}: loss {loss:.8g}, {n_iter} iterations", keep=True
        )
        # Runs that reach one clustering differ by rounding, which must not pick among them.
        if best is None or run.history[-1] < best.history[-1] * (1 - 1e-10):
            best = run
    assert best is not None
    return best


def _run(
    data: FitData, options: KMeansOptions, centres: Floats, pool: Pool, progress: Progress
) -> LloydRun:
    rows: Assignment
    if isinstance(dataset := data.dataset, LocalDataset):
        rows = LocalAssignment(data.searcher(dataset.rows, options.k, pool, options.exhaustive))
    elif isinstance(dataset, WindowedDataset):
        rows = StoredAssignment(data, options.exhaustive)
    else:
        rows = DaskAssignment(data, options.exhaustive)
    update = update_for(data, options.k, options.mode, pool, rows.labelled)
    return Lloyd(data, rows, update, progress).run(centres, options.max_iter, options.tol)


def _starts(
    data: FitData,
    options: KMeansOptions,
    rng: "np.random.Generator",
    pool: Pool,
    progress: Progress,
) -> Iterator[Floats]:
    k, n, runs = options.k, data.dataset.n, range(options.runs)
    if not isinstance(options.init, str):
        yield data.given_centres(options.init, k)
        return
    if data.has_gaps:  # nearly all rows would be infinitely far from a seed
        steps = data.dataset.preprocessing._replace(smoothing=AUTO_SMOOTHING, background=None)
        data = replace(data, dataset=data.dataset.with_preprocessing(steps))
    greedy, size = options.init == "k-means++", max(20 * k, 2000)
    few = max(3 * size, FEW_ROWS) if greedy else FEW_ROWS
    if greedy and k > 1 and data.stats.empty_share > MOSTLY_EMPTY:
        size = embedding_sample(data.stats, k)
        rows = _rows_at_hand(data, size, FEW_ROWS, rng, progress)
        progress.show("finding the main axes of the rows")
        sample, points = embed(rows, size, k, rng)
        raw = PreprocessingOptions(0.0, 0.0, False)
        inner = KMeansOptions(
            k, "positive", raw, "k-means++", EMBEDDED_RUNS, 30, 1e-3, False, JEFFREYS
        )
        inner_data = inner.load(LocalDataset(points, pool))
        for _ in runs:
            labels = best_run(inner_data, inner, rng, pool, progress.within("seeds: ")).labels
            yield centres_of_partition(sample.replace(labels=labels), k, pool, data.metric)
    elif greedy and n > few:
        rows = seeded_coreset(data, k, size, rng, pool, progress)
        searcher = data.searcher(rows, k, pool)
        sampled = replace(data, dataset=LocalDataset(rows, pool))
        short = options._replace(max_iter=SAMPLE_ITERATIONS, tol=SAMPLE_TOL)
        for _ in runs:
            # More candidates make up for fewer rows.
            centres = greedy_seeds(searcher, rng, progress, MOST_TRIALS).prepared()
            if size < SMALL_SAMPLE * n:
                centres = _run(sampled, short, centres, pool, progress.within("seeds: ")).centres
            yield centres
    else:
        rows = _rows_at_hand(data, max(40 * k, 2000), few, rng, progress)
        searcher = data.searcher(rows, k, pool)
        yield from (seed(searcher, options.init, rng, progress) for _ in runs)


def _rows_at_hand(
    data: FitData, size: int, most: int, rng: "np.random.Generator", progress: Progress
) -> RowBlock:
    """Return all the rows if they are in this process, or at most `most`; or else a sample."""
    dataset = data.dataset
    if isinstance(dataset, LocalDataset):
        return dataset.rows
    released = data.metric == JEFFREYS  # such fits of few rows keep the starts that they had
    if dataset.n <= most and (dataset.seeds_as_in_memory or dataset.n > FEW_ROWS or not released):
        return dataset.take(np.arange(dataset.n))
    progress.show("sampling rows for the seeds")
    sampler = CoresetSampler.about_the_centroid if released else CoresetSampler.by_weight
    return sampler(data).draw(data, size, rng)
