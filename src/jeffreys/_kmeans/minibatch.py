"""Mini-batch k-means. Each center is the exact centroid of the rows in its running sums."""

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jeffreys._data import RAW, Dataset, DenseBlock, RowBlock, RowSampler, given_background, is_mean
from jeffreys._kmeans import split_merge
from jeffreys._kmeans.lloyd import best_run
from jeffreys._kmeans.options import KMeansOptions
from jeffreys._kmeans.problem import FitData, Problem
from jeffreys._kmeans.starts import choose_starts, given, hierarchical, is_hierarchical
from jeffreys._kmeans.update import FarthestRows, UpdateFromSums
from jeffreys._metrics import Metric, cluster_losses
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.errors import DataError
from jeffreys._utils.floating import representable
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats

# The first centers come from a short fit, since the batches go on from there.
SEED_MAX_ITER = 20
SEED_TOL = 1e-3
# With n_init="auto" it has this many runs: on few rows they are cheap, and batches cannot undo a
# poor start.
SEED_RUNS = 3
# Its sample has enough rows for each cluster to be seen, and for rare groups to be in it.
SEED_ROWS_PER_CLUSTER = 40
MIN_SEED_ROWS = 5000
MIN_SEED_SHARE = 1 / 64
# The running loss averages over about this many rows, so that its noise is below a percent.
MEMORY_ROWS = 20_000
# A batch whose mean loss is this many times that of the earlier rows may hold a new group. Others
# are spared the split-and-merge step, which costs more than a small batch does.
SURPRISE = 1.2
# To fetch rows that are not in memory costs a pass, so the batches of this share of the rows are
# fetched together, within these limits on their values.
FETCHED_SHARE = 1 / 16
MIN_FETCHED_VALUES = 2**19
MAX_FETCHED_VALUES = 2**25


@dataclass(frozen=True)
class MiniBatchState:
    """The centers and their running sums. True sums are `sums` times 2**exponent."""

    centers: Floats
    sums: ClusterSums
    exponent: int
    dtype: np.dtype[Any]  # of the centers that users see
    steps: int = 0

    @classmethod
    def at(cls, centers: Floats, data: FitData) -> "MiniBatchState":
        """Return a model that has seen no rows yet."""
        sums = ClusterSums.zeros(len(centers), data.dataset.d, data.metric.sums_roots)
        return cls(centers, sums, data.weight_exponent, data.dtype)

    @classmethod
    def seeded(cls, problem: Problem) -> "MiniBatchState":
        data, options = problem.data, problem.options
        init = options.init_for(data.stats)
        if not isinstance(init, str):
            return cls.at(given.start(problem, choose_starts), data)
        data.check_cluster_count(options.k)
        short = options._replace(init=init, max_iter=SEED_MAX_ITER, tol=SEED_TOL, fast=False)
        problem = problem._replace(options=short, monitor=problem.monitor.within("seeds: "))
        if not options.runs:
            is_thorough = init == "annealed" or is_hierarchical(problem)
            problem = problem._replace(options=short._replace(runs=1 if is_thorough else SEED_RUNS))
        return cls.at(best_run(problem, choose_starts(problem)).centers, data)

    def moved_to(self, centers: Floats, normalize: bool) -> "MiniBatchState":
        """Go on from centers that the user has edited.

        One that only changed its place keeps its sums. Any other keeps the weight of its place,
        as if all those rows stood on it.
        """
        places = {center.tobytes(): i for i, center in enumerate(self.centers)}
        centers = centers.copy()
        sums = ClusterSums.zeros(len(centers), self.sums.d, self.sums.roots)
        for i, center in enumerate(centers):
            unmoved = i < len(self.centers) and np.array_equal(center, self.centers[i])
            old = i if unmoved else places.get(center.tobytes())
            if old is not None:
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
            more = moved._making_room(batch, pool)
            if more is None:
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
        metric = batch.metric
        exponent = max(self.exponent, batch.weight_exponent)
        earlier = self.sums.shifted(self.exponent - exponent)
        rows = batch.dataset.with_weights_scaled(batch.weight_exponent - exponent)
        labeled = rows.with_labels(batch.labels(self.centers))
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
        labeled = batch.dataset.with_labels(batch.labels(centers, options.exhaustive))
        added = labeled.reduce(
            ClusterSums.of_rows, operator.add, options.k, self.sums.roots, result_size=centers.size
        )
        update = UpdateFromSums(batch, options.centroid, self.dtype)
        loss = update.losses(added, centers)[0].sum() / added.weights.sum()
        exponent = max(self.exponent, batch.weight_exponent)
        sums = self.sums.shifted(self.exponent - exponent)
        sums += added.shifted(batch.weight_exponent - exponent)
        new = update.centers(sums, centers, np.ones(options.k, bool), fully=True)
        unused = np.flatnonzero(sums.weights <= 0)
        if repair and len(unused):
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
    data = without_gaps(FitData.for_fit(dataset, options))
    steps = data.dataset.preprocessing
    asked = options.steps.background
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


def _from_a_sample(problem: Problem, sampler: RowSampler, batch_size: int) -> MiniBatchState:
    data, options, rng, pool, _ = problem
    size = max(SEED_ROWS_PER_CLUSTER * options.k, MIN_SEED_ROWS, MIN_SEED_SHARE * data.stats.rows)
    numbers, weights = sampler.draw(max(int(size), 3 * batch_size), rng)
    sample = data.of_sample(data.dataset.take(numbers).replace(weights=weights), pool)
    return MiniBatchState.seeded(problem._replace(data=sample)).step(sample, options, pool)[0]


def _batches(problem: Problem, sampler: RowSampler, size: int, count: int) -> Iterator[RowBlock]:
    """Yield random batches without end. `count` is the most that will be asked for."""
    dataset, rng = problem.data.dataset, problem.rng
    while dataset.in_memory:
        numbers, weights = sampler.draw(size, rng)
        yield dataset.take(numbers).replace(weights=weights)
    stored = dataset.reduce(operator.attrgetter("row_cost"), max)
    values = min(max(FETCHED_SHARE * dataset.n * stored, MIN_FETCHED_VALUES), MAX_FETCHED_VALUES)
    at_once = min(max(int(values / (stored * size)), 1), count)
    while True:
        draws = [sampler.draw(size, rng) for _ in range(at_once)]
        fetched = np.unique(np.concatenate([numbers for numbers, _ in draws]))
        rows = dataset.take(fetched)
        for numbers, weights in draws:
            yield rows[fetched.searchsorted(numbers)].replace(weights=weights)


def fit(problem: Problem, batch_size: int, patience: int | None) -> MiniBatchState:
    """Take random batches until `patience` in a row fail to lower the running loss by `tol`."""
    data, options, _, pool, monitor = problem
    n = data.stats.rows
    batch_size = min(batch_size, n)
    sampler = RowSampler(data.dataset.n, data.dataset.all_weights())
    start = problem._replace(monitor=monitor.within("start: "))
    # That start sees all the rows, so a center that no batch has met yet is still of use.
    saw_all_rows = is_hierarchical(problem)
    if saw_all_rows:
        model, age = _from_a_fast_fit(start, batch_size)
    else:
        model = _from_a_sample(start, sampler, batch_size)
        age = 0.0

    max_steps = -(-options.max_iter * n // batch_size)
    batches = _batches(problem, sampler, batch_size, max_steps)
    memory = max(min(MEMORY_ROWS, n) / batch_size, 1)
    running_loss = 0.0
    best_loss = math.inf
    idle_steps = 0
    for step in range(1, max_steps):
        # Early rows were assigned to poor centers. Fading them weights batch t by t squared.
        model = replace(model, sums=model.sums.scaled(((age + step) / (age + step + 1)) ** 2))
        batch = data.with_rows(next(batches), pool)
        model, loss = model.step(batch, options, pool, repair=not saw_all_rows)
        running_loss += (loss - running_loss) / min(step, memory)
        monitor.show(f"batch {model.steps}, mean loss {running_loss:.6g}")
        # Until the average is full, it is too noisy to set a record.
        if step <= memory or running_loss < best_loss * (1 - options.tol):
            best_loss = running_loss
            idle_steps = 0
        else:
            idle_steps += 1
        if patience is not None and idle_steps >= patience:
            break
    monitor.show(f"{model.steps} batches, mean loss {running_loss:.6g}", keep=True)
    return model
