"""Mostly empty rows as points on their main axes, where k-means++ can find the topics.

Two documents share few words, and a document holds on to any center that it is part of, so
Lloyd's loop ends close to where it starts. The axes pool what all the rows know about which bins
go together. This is a regularized correspondence analysis of the rows' square roots.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from jeffreys import _backend
from jeffreys._data import (
    RAW,
    DenseBlock,
    LocalDataset,
    PreprocessingOptions,
    RowBlock,
    RowStats,
    SparseBlock,
)
from jeffreys._kmeans.lloyd import best_run
from jeffreys._kmeans.problem import FitData, KMeansOptions, Problem, Start
from jeffreys._kmeans.update import centers_of_partition
from jeffreys._metrics import JEFFREYS
from jeffreys._utils.floating import MIN_SAFE
from jeffreys._utils.types import Array, Floats

# The points are few and narrow, so the best of several short fits costs little beside the axes.
RUNS = 3
MAX_ITER = 30
TOL = 1e-3
# k groups span fewer than k axes. Beyond this many, further axes hold mostly noise.
MAX_AXES = 64
# Subspace iteration takes so many passes. Spare axes speed up the convergence of the wanted ones.
PASSES = 8
SPARE_AXES = 6
# Around a constant this large, J between two points is nearly their squared Euclidean distance.
OFFSET = 4.0
# The axes are found from a sample, which bounds their time. It keeps enough rows for each cluster.
MAX_STORED = 2**22
MAX_ROWS = 20_000
MIN_ROWS_PER_CLUSTER = 20


class SparseFactor(NamedTuple):
    """A CSR matrix, for products on all threads."""

    starts: Array
    columns: Array
    values: Floats

    @classmethod
    def of(cls, matrix: Any) -> Self:
        csr = matrix.tocsr()
        starts = csr.indptr.astype(np.int64, copy=False)
        return cls(starts, csr.indices.astype(np.int32, copy=False), csr.data)

    def add_product(self, dense: Floats, out: Floats) -> None:
        _backend.sums.add_sparse_product(*self, dense, out)

    def times(self, dense: Floats) -> Floats:
        out = np.zeros((len(self.starts) - 1, dense.shape[1]))
        self.add_product(dense, out)
        return out


def starts(problem: Problem, choose: Callable[[Problem], Iterable[Start]]) -> Iterator[Start]:
    """`choose` gives the starts of the fit to the points."""
    data, options, rng, pool, progress = problem
    k = options.k
    steps = data.dataset.preprocessing
    progress.show("finding the main axes of the rows")
    numbers, weights = data.dataset.sample(sample_size(data.stats, k), rng)
    sample = data.dataset.take_sparse(numbers).with_preprocessing(steps).replace(weights=weights)
    points = embed(sample, min(k, MAX_AXES), steps.normalize, rng)

    raw = PreprocessingOptions(0.0, 0.0, False)
    of_points = Problem(
        FitData.load(LocalDataset(points, pool), raw, JEFFREYS),
        KMeansOptions(k, "positive", raw, "k-means++", RUNS, MAX_ITER, TOL, False, JEFFREYS),
        rng,
        pool,
        progress.within("seeds: "),
    )
    for _ in range(options.runs):
        labeled = sample.replace(labels=best_run(of_points, choose(of_points)).labels)
        yield Start(centers_of_partition(data, LocalDataset(labeled, pool), k))


def sample_size(stats: RowStats, k: int) -> int:
    """Return the number of rows that the axes are found from."""
    return max(min(int(MAX_STORED / stats.stored), MAX_ROWS), MIN_ROWS_PER_CLUSTER * k)


def embed(
    sample: SparseBlock,
    axes: int,
    normalize: bool,
    rng: "np.random.Generator",
    emphasis: float = 0.0,
) -> RowBlock:
    """Return a positive point for each row. J between two is about their squared distance.

    Each axis is stretched by its standard deviation to the power of `emphasis`.
    """
    weights = np.ones(sample.n) if sample.weights is None else sample.weights
    shares = weights / weights.max()
    shares /= shares.sum()
    points = _main_axes(_profiles(sample, shares), shares, axes, rng)
    if emphasis:
        points *= points.std(axis=0) ** emphasis
    points /= np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-100)
    if not normalize:
        points = np.column_stack([points, _sizes(sample)])
    return DenseBlock(points + OFFSET, RAW, "X").replace(weights=sample.weights)


def _sizes(rows: SparseBlock) -> Floats:
    # Positive centroids also tell rows apart by their totals.
    roots = np.sqrt(np.bincount(_row_numbers(rows), rows.data, rows.n))
    return np.minimum(roots / max(float(roots.mean()), MIN_SAFE), 1e3)


def _row_numbers(rows: SparseBlock) -> Any:
    return np.repeat(np.arange(rows.n), np.diff(rows.starts))


def _profiles(rows: SparseBlock, shares: Floats) -> Any:
    """Return unit rows of square roots, in which common bins count for less."""
    from scipy import sparse

    row = _row_numbers(rows)
    used = np.bincount(rows.bins, minlength=1) > 0
    bins = (np.cumsum(used) - 1)[rows.bins]

    def unit(values: Floats) -> Floats:
        norms: Floats = np.sqrt(np.bincount(row, values**2, rows.n) + MIN_SAFE)
        return np.asarray(values / norms[row])

    roots = unit(np.sqrt(rows.data) / 2**16)
    mass = np.bincount(bins, roots * shares[row], 1)
    # Adding the mean keeps rare bins from taking over.
    values = unit(roots / np.sqrt(mass + mass.mean() + 1e-100)[bins])
    return sparse.csr_array((values, bins, rows.starts), shape=(rows.n, len(mass)))


def _main_axes(matrix: Any, shares: Floats, count: int, rng: "np.random.Generator") -> Floats:
    """Return the rows' weighted principal components, by subspace iteration."""
    basis = rng.standard_normal((len(shares), count + SPARE_AXES))
    by_row = SparseFactor.of(matrix)
    by_bin = SparseFactor.of(matrix.T)
    for _ in range(PASSES):
        basis -= np.einsum("i,ij->j", shares, basis)
        basis = by_row.times(by_bin.times(basis * shares[:, None]))
        basis -= np.einsum("i,ij->j", shares, basis)
        squares, axes = np.linalg.eigh(basis.T @ (basis * shares[:, None]))
        real = squares > max(1e-12 * squares[-1], 1e-24)
        if not real.any():
            return np.zeros((len(shares), 1))
        basis = basis @ (axes[:, real] / np.sqrt(squares[real]))
    return np.asarray((basis * squares[real] ** 0.25)[:, -count:])
