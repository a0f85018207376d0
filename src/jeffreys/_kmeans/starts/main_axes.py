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
from jeffreys._kmeans.options import KMeansOptions
from jeffreys._kmeans.problem import FitData, Problem, Start
from jeffreys._kmeans.update import centers_of_partition
from jeffreys._metrics import JEFFREYS
from jeffreys._utils.floating import MIN_ORDINARY, MIN_SAFE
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
# With fewer stored values for each bin, it pays to leave out the bins that no row uses.
MIN_STORED_PER_BIN = 8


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

    @classmethod
    def of_dense(cls, matrix: Floats) -> Self:
        """BLAS would be quicker for this one, but leaves its threads spinning beside ours."""
        n, d = matrix.shape
        columns = np.tile(np.arange(d, dtype=np.int32), n)
        return cls(np.arange(n + 1) * d, columns, np.ascontiguousarray(matrix).ravel())

    def add_product(self, dense: Floats, out: Floats) -> None:
        _backend.sums.sparse_product(*self, dense, out, True)

    def times(self, dense: Floats) -> Floats:
        out = np.empty((len(self.starts) - 1, dense.shape[1]))
        _backend.sums.sparse_product(*self, dense, out, False)
        return out


def starts(problem: Problem, choose: Callable[[Problem], Iterable[Start]]) -> Iterator[Start]:
    """`choose` gives the starts of the fit to the points."""
    data, options, rng, pool, monitor = problem
    k = options.k
    steps = data.dataset.preprocessing
    monitor.show("finding the main axes of the rows")
    numbers, weights = data.dataset.sample(sample_size(data.stats, k), rng)
    sample = data.dataset.take_sparse(numbers).with_preprocessing(steps).replace(weights=weights)
    points = embed(sample, min(k, MAX_AXES), steps.normalize, rng)

    raw = PreprocessingOptions(0.0, 0.0, False)
    of_points = Problem(
        FitData.load(LocalDataset(points, pool), raw, JEFFREYS),
        KMeansOptions(k, "positive", raw, "k-means++", RUNS, MAX_ITER, TOL, False, JEFFREYS),
        rng,
        pool,
        monitor.within("seeds: "),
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
    points = _main_axes(Profiles.of(sample, shares), shares, axes, rng)
    if emphasis:
        points *= points.std(axis=0) ** emphasis
    points /= np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-100)
    if not normalize:
        points = np.column_stack([points, _sizes(sample)])
    return DenseBlock(points + OFFSET, RAW, "X").replace(weights=sample.weights)


def _sizes(rows: SparseBlock) -> Floats:
    # Positive centroids also tell rows apart by their totals.
    roots = np.sqrt(rows.totals())
    return np.minimum(roots / max(float(roots.mean()), MIN_SAFE), 1e3)


class Profiles(NamedTuple):
    """Unit rows of square roots, in which common bins count for less.

    They are the rows' roots, scaled by row and by bin. Only their dot products are needed.
    """

    roots: SparseFactor
    by_bin: SparseFactor  # the roots again, times the squares of the bins' factors
    row_factors: Floats  # a column

    @classmethod
    def of(cls, rows: SparseBlock, shares: Floats) -> Self:
        matrix = rows.frequencies()
        if rows.d > matrix.nnz / MIN_STORED_PER_BIN:
            matrix = matrix[:, np.unique(matrix.indices)]
        frequencies = SparseFactor.of(matrix)
        matrix.data = np.sqrt(matrix.data)
        by_bin = SparseFactor.of(matrix.T)
        lengths = np.diff(by_bin.starts)
        mass = by_bin.times(shares[:, None])
        # Adding the mean keeps rare bins from taking over.
        bin_squares = 1 / (mass + mass.sum() / max(np.count_nonzero(lengths), 1) + MIN_ORDINARY)
        np.multiply(by_bin.values, np.repeat(bin_squares, lengths), out=by_bin.values)
        row_factors = 1 / np.sqrt(frequencies.times(bin_squares) + MIN_ORDINARY)
        return cls(SparseFactor.of(matrix), by_bin, row_factors)

    def gram_times(self, dense: Floats) -> Floats:
        """Multiply by the matrix of the rows' dot products."""
        product = self.roots.times(self.by_bin.times(dense * self.row_factors))
        product *= self.row_factors
        return product


def _main_axes(
    profiles: Profiles, shares: Floats, count: int, rng: "np.random.Generator"
) -> Floats:
    """Return the rows' weighted principal components, by subspace iteration."""
    basis = rng.standard_normal((len(shares), count + SPARE_AXES))
    weights = shares[:, None]
    basis -= np.einsum("i,ij", shares, basis)
    for _ in range(PASSES):
        basis = profiles.gram_times(basis * weights)
        basis -= np.einsum("i,ij", shares, basis)
        axes, squares, _ = np.linalg.svd(SparseFactor.of_dense(basis.T).times(basis * weights))
        real = squares > max(1e-12 * squares[0], 1e-24)
        if not real.any():
            return np.zeros((len(shares), 1))
        turn = np.ascontiguousarray(axes[:, real] / np.sqrt(squares[real]))
        basis = SparseFactor.of_dense(basis).times(turn)
    return np.asarray((basis * squares[real] ** 0.25)[:, :count])
