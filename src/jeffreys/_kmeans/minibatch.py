"""Mini-batch k-means. Each center is the exact centroid of the rows in its running sums."""

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jeffreys._data import (
    RAW,
    DataError,
    Dataset,
    DenseBlock,
    LocalDataset,
    RowBlock,
    RowSampler,
    given_background,
    is_mean,
)
from jeffreys._kmeans import split_merge
from jeffreys._kmeans.assignment import label_rows
from jeffreys._kmeans.lloyd import best_run
from jeffreys._kmeans.problem import FitData, KMeansOptions, Problem
from jeffreys._kmeans.starts import hierarchical
from jeffreys._kmeans.starts.choice import is_a_whole_fit, starts_for
from jeffreys._kmeans.starts.simple import checked_start
from jeffreys._kmeans.update import FarthestRows, UpdateFromSums
from jeffreys._metrics import Metric, cluster_losses, total_loss
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.arrays import representable
from jeffreys._utils.progress import Progress
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats

SEED_ITERATIONS = 20  # of Lloyd's loop on the first rows
SEED_RUNS = 3  # for runs=0: on few rows they are cheap, and batches cannot undo a poor start
MEMORY_ROWS = 20_000  # the running loss averages over about this many
# A batch whose mean loss is this many times that of the earlier rows may hold a new group. Others
# are spared the split-and-merge step, which costs more than a small batch does.
SURPRISE = 1.2


@dataclass(frozen=True)
class MiniBatchState:
    """The centers and their running sums. True sums are `sums` times 2**exponent."""

    centers: Floats
    sums: ClusterSums
    exponent: int
    dtype: np.dtype[Any]  # of the centers that users see
    steps: int = 0

    @classmethod
    def seeded(
        cls,
        data: FitData,
        options: KMeansOptions,
        rng: "np.random.Generator",
        pool: Pool,
        progress: Progress,
    ) -> "MiniBatchState":
        if isinstance(options.init, str):
            data.check_cluster_count(options.k)
            is_annealed = options.init_for(data.stats) == "annealed"
            runs = options.runs or (1 if is_annealed else SEED_RUNS)
            short = options._replace(
                init=options.init_for(data.stats),
                runs=runs,
                max_iter=SEED_ITERATIONS,
                tol=1e-3,
                fast=False,
            )
            progress = progress.within("seeds: ")
            starts = starts_for(Problem(data, short, rng, pool, progress))
            centers = best_run(data, short, starts, pool, progress).centers
        else:
            centers = checked_start(data, options.init, options.k)
        sums = ClusterSums.zeros(options.k, data.dataset.d, data.metric.sums_roots)
        return cls(centers, sums, data.weight_exponent, data.dtype)

    def moved_to(self, centers: Floats, normalize: bool) -> "MiniBatchState":
        """Go on from centers that the user has edited.

        One that only changed its place keeps its sums. Any other keeps the weight of its place,
        as if all those rows stood on it.
        """
        places = {center.tobytes(): i for i, center in enumerate(self.centers)}
        centers, sums = (
            centers.copy(),
            ClusterSums.zeros(len(centers), self.sums.d, self.sums.roots),
        )
        for i, center in enumerate(centers):
            unmoved = i < len(self.centers) and np.array_equal(center, self.centers[i])
            if (old := i if unmoved else places.get(center.tobytes())) is not None:
                sums.packed[i] = self.sums.packed[old]
            elif i < len(self.centers):
                center /= center.sum() if normalize else 1
                row = DenseBlock(center[None], RAW, "X").replace(labels=np.zeros(1, np.int32))
                one = ClusterSums.of_rows(row, 1, sums.roots)
                sums.packed[i] = one.scaled(self.sums.weights[i]).packed[0]
        return replace(self, centers=centers, sums=sums)

    def step_in_stream(
        self, batch: FitData, options: KMeansOptions, pool: Pool, repair: bool
    ) -> "MiniBatchState":
        """As `step`. If the batch brings new groups, earlier clusters merge to make room."""
        plain, loss = self.step(batch, options, pool, repair)
        if not (options.splits and repair and self._is_surprised(loss, batch.metric)):
            return plain
        moved = self
        for _ in range(split_merge.Effort.for_rows(batch.stats).max_rounds):
            if (more := moved._making_room(batch, pool)) is None:
                break
            moved = more
        if moved is self:
            return plain
        trial, _ = moved.step(batch, options, pool, repair)
        return trial if trial._loss(batch.metric) < plain._loss(batch.metric) else plain

    def _loss(self, metric: Metric) -> float:
        """Return that of all the rows so far, in the clusters that they were given."""
        return float(self.sums.losses(self.centers, metric.name)[0].sum())

    def _is_surprised(self, mean_loss: float, metric: Metric) -> bool:
        weight = self.sums.weights.sum()
        return bool(weight > 0 and mean_loss * weight > SURPRISE * self._loss(metric))

    def _making_room(self, batch: FitData, pool: Pool) -> "MiniBatchState | None":
        """Return the model with new centers for the batch, before any of its rows are added."""
        metric, exponent = batch.metric, max(self.exponent, batch.weight_exponent)
        earlier = self.sums.shifted(self.exponent - exponent)
        rows = batch.dataset.with_weights_scaled(batch.weight_exponent - exponent)
        labeled = rows.with_labels(_labels(batch, self.centers))
        weights = earlier.weights + labeled.reduce(_sizes, operator.add, len(self.centers))
        losses = labeled.reduce(cluster_losses, operator.add, self.centers, metric)
        effort = split_merge.Effort.for_rows(batch.stats)
        proposal = split_merge.propose(
            labeled, self.centers, weights, losses, metric, effort, pool, earlier
        )
        if proposal is None:
            return None
        for _, merged, partner in proposal.moves:
            earlier.packed[partner] += earlier.packed[merged]
            earlier.packed[merged] = 0
        centers = representable(proposal.centers, self.dtype)
        return replace(self, centers=centers, sums=earlier, exponent=exponent)

    def step(
        self, batch: FitData, options: KMeansOptions, pool: Pool, repair: bool = True
    ) -> tuple["MiniBatchState", float]:
        """Return the model after one more batch, and the batch's mean loss before it.

        With `repair`, centers that have never had a row move to the rows that are farthest off.
        """
        centers = self.centers
        labeled = batch.dataset.with_labels(_labels(batch, centers, options.exhaustive))
        added = labeled.reduce(
            ClusterSums.of_rows, operator.add, options.k, self.sums.roots, result_size=centers.size
        )
        update = UpdateFromSums(batch, options.mode, self.dtype, pool)
        loss = update.losses(added, centers)[0].sum() / added.weights.sum()
        exponent = max(self.exponent, batch.weight_exponent)
        sums = self.sums.shifted(self.exponent - exponent)
        sums += added.shifted(batch.weight_exponent - exponent)
        new = update.centers(sums, centers, np.ones(options.k, bool), fully=True)
        if repair and len(unused := np.flatnonzero(sums.weights <= 0)):
            far = FarthestRows.of(labeled, centers, len(unused), batch.metric, self.steps)
            new[unused[: len(far.rows)]] = representable(far.rows, self.dtype)
        return MiniBatchState(new, sums, exponent, self.dtype, self.steps + 1), float(loss)


def without_gaps(data: FitData) -> FitData:
    if data.has_gaps:
        raise DataError(
            "X",
            "$argument has empty bins, so a batch may be infinitely far from the centers of the "
            "earlier ones. Pass $smoothing ('auto', or a share such as 0.1) or $a_pseudocount.",
        )
    return data


def first_batch(dataset: Dataset, options: KMeansOptions) -> FitData:
    """Return the rows that settle the preprocessing of a whole stream."""
    data = without_gaps(options.load(dataset))
    steps, asked = data.dataset.preprocessing, options.steps.background
    if steps.background is None or not (asked is None or is_mean(asked)):
        return data
    # The mean has only a trace in the bins that this batch lacks. Later rows will use those, and
    # would all be very far from every center, so each gets the share of an average bin.
    lacking = steps.background < 2.0**-52 / dataset.d
    if not lacking.any():
        return data
    shares = np.where(lacking, 1 / dataset.d, steps.background)
    steps = steps._replace(background=given_background(shares, None, dataset.d))
    return replace(data, dataset=data.dataset.with_preprocessing(steps))


def _labels(data: FitData, centers: Floats, exhaustive: bool = False) -> Any:
    return data.dataset.map(
        label_rows, centers, data.stats, exhaustive, data.metric, dtype=np.int32
    )


def labels_and_loss(data: FitData, centers: Floats) -> tuple[Any, float]:
    labeled = data.dataset.with_labels(labels := _labels(data, centers))
    loss = total_loss(labeled, centers, data.metric)
    return labels, float(data.true_loss(loss))


def _fetched(dataset: Dataset, draws: list[tuple[Array, Floats | None]]) -> Iterator[RowBlock]:
    """Yield the drawn rows with their weights, all from one read."""
    if len(draws) == 1:
        yield dataset.take(draws[0][0]).replace(weights=draws[0][1])
        return
    numbers = np.unique(np.concatenate([picked for picked, _ in draws]))
    rows = dataset.take(numbers)
    for picked, weights in draws:
        yield rows[np.searchsorted(numbers, picked)].replace(weights=weights)


def _sizes(rows: RowBlock, k: int) -> Array:
    assert rows.labels is not None
    return np.bincount(rows.labels, rows.weights, k)


def _from_a_fast_fit(problem: Problem, batch_size: int) -> tuple[MiniBatchState, float]:
    """Return its model, and the number of fading batches that would weigh as much as its rows."""
    data, options = problem.data, problem.options
    fast = problem._replace(options=options._replace(runs=options.runs or 1, fast=True))
    best = min(hierarchical.runs(fast), key=operator.attrgetter("loss"))
    weights = data.dataset.all_weights()
    mean_weight = 1.0 if weights is None else weights.sum() / data.stats.rows
    sums = best.sums.scaled(best.rows * mean_weight / best.sums.weights.sum())
    state = MiniBatchState(best.centers, sums, data.weight_exponent, data.dtype, steps=1)
    return state, 3 * best.rows / batch_size


def fit(
    data: FitData,
    options: KMeansOptions,
    batch_size: int,
    patience: int | None,
    rng: "np.random.Generator",
    pool: Pool,
    progress: Progress,
) -> MiniBatchState:
    """Take random batches until `patience` in a row fail to lower the running loss by `tol`."""
    sampler, n = RowSampler(data.dataset.n, data.dataset.all_weights()), data.stats.rows
    batch_size = min(batch_size, n)

    def batches(size: int, at_once: int) -> Iterator[RowBlock]:
        while True:
            yield from _fetched(data.dataset, [sampler.draw(size, rng) for _ in range(at_once)])

    def as_data(rows: RowBlock) -> FitData:
        return replace(data, dataset=LocalDataset(rows, pool))

    problem = Problem(data, options, rng, pool, progress.within("start: "))
    # That start has seen all the rows, so a center that no batch has met yet is still of use.
    saw_all_rows = is_a_whole_fit(problem)
    if saw_all_rows:
        (model, age), row_cost = _from_a_fast_fit(problem, batch_size), float(data.dataset.d)
    else:
        sample = next(batches(max(3 * batch_size, 40 * options.k, 5000, n // 64), 1))
        first, age, row_cost = as_data(sample), 0.0, sample.row_cost
        model = MiniBatchState.seeded(first, options, rng, pool, progress)
        model, _ = model.step(first, options, pool)
    max_steps = -(-options.max_iter * n // batch_size)
    # To fetch rows that are not in memory costs a pass, so many batches share one.
    ahead = min(max(n / 16, 2**19 / row_cost), 2**25 / row_cost) // batch_size
    in_memory = isinstance(data.dataset, LocalDataset)
    stream = batches(batch_size, 1 if in_memory else min(max(int(ahead), 1), max_steps))
    memory = max(min(MEMORY_ROWS, n) / batch_size, 1)
    running, best, idle = 0.0, math.inf, 0
    for step in range(1, max_steps):
        # Early rows were assigned to poor centers. Fading them weights batch t by t squared.
        model = replace(model, sums=model.sums.scaled(((age + step) / (age + step + 1)) ** 2))
        model, loss = model.step(as_data(next(stream)), options, pool, not saw_all_rows)
        running += (loss - running) / min(step, memory)
        progress.show(f"batch {model.steps}, mean loss {running:.6g}")
        # Until the average is full, it is too noisy to set a record.
        idle += 1
        if step <= memory or running < best * (1 - options.tol):
            best, idle = running, 0
        if patience is not None and idle >= patience:
            break
    progress.show(f"{model.steps} batches, mean loss {running:.6g}", keep=True)
    return model
