"""A Dask array as a dataset. Rows stay on the workers, and only merged results come back.

Tasks keep no state, so the scheduler can repeat any of them, and each runs on one thread.
"""

import copy
import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import dask.array as da
import numpy as np
from dask.delayed import delayed

from jeffreys._data.arrays import real_array
from jeffreys._data.block import RowBlock
from jeffreys._data.containers import check_dtype, is_dask, is_sparse
from jeffreys._data.dataset import Dataset, Result
from jeffreys._data.dense import DenseBlock
from jeffreys._data.preprocessing import RAW, Preprocessing
from jeffreys._data.sparse import SparseBlock
from jeffreys._data.vectors import check_labels, check_length, check_weights
from jeffreys._utils.arrays import result_dtype, scaled_weights
from jeffreys._utils.threads import Pool

FAN_IN = 8  # of the tree that merges results


class OpaqueArguments:
    """Hides arguments from Dask, which would otherwise hash and search them in every task."""

    def __init__(self, *values: Any) -> None:
        self.values = values

    def __getstate__(self) -> bytes:
        # Arrays that travel as raw buffers can arrive unaligned, which the kernels refuse.
        return pickle.dumps(self.values, protocol=4)

    def __setstate__(self, state: bytes) -> None:
        self.values = pickle.loads(state)

    def node(self) -> Any:
        return delayed(self, pure=False, traverse=False)


@dataclass
class DaskDataset(Dataset):
    n: int
    d: int
    dtype: np.dtype[Any]
    chunks: tuple[int, ...]
    blocks: list[Any]  # these three hold delayed objects, one for each chunk
    weights: list[Any]
    labels: list[Any]
    preprocessing: Preprocessing = RAW
    weight_exponent: int = 0

    @classmethod
    def from_array(cls, X: Any, weights: object, labels: object) -> Self:
        check_dtype(X.dtype, "X")
        X = _with_known_chunks(X)
        # Joined by our own task, because Dask cannot rechunk every sparse format.
        grid = X.to_delayed()
        blocks = [row[0] if len(row) == 1 else delayed(_join)(*row) for row in grid]
        chunks = tuple(map(int, X.chunks[0]))
        vectors = _aligned(weights, chunks, "weights"), _aligned(labels, chunks, "labels")
        return cls(int(X.shape[0]), int(X.shape[1]), X.dtype, chunks, blocks, *vectors)

    def _tasks(self, function: Callable[..., Any], *shared: object) -> list[Any]:
        node = OpaqueArguments(
            function, self.preprocessing, self.weight_exponent, self.d, shared
        ).node()
        starts = np.cumsum((0, *self.chunks)).tolist()
        task = delayed(_run, pure=False)
        return [
            task(self.blocks[i], self.weights[i], self.labels[i], starts[i], n, node)
            for i, n in enumerate(self.chunks)
        ]

    def reduce(
        self,
        function: Callable[..., Result],
        merge: Callable[[Result, Result], Result],
        *shared: object,
        result_size: int = 0,
    ) -> Result:
        tasks = self._tasks(function, *shared)
        tasks = [task for task, n in zip(tasks, self.chunks, strict=True) if n] or tasks[:1]
        task = delayed(_merge, pure=False)
        while len(tasks) > 1:
            tasks = [task(merge, *tasks[i : i + FAN_IN]) for i in range(0, len(tasks), FAN_IN)]
        result: Result = tasks[0].compute()
        return copy.deepcopy(result)  # aligned and writable

    def map(
        self, function: Callable[..., Any], *shared: object, dtype: Any, tail: tuple[int, ...] = ()
    ) -> Any:
        tasks, meta = self._tasks(function, Pool(1), *shared), np.empty((0, *tail), dtype)
        pairs = zip(tasks, self.chunks, strict=True)
        return da.concatenate([da.from_delayed(task, (n, *tail), meta=meta) for task, n in pairs])

    def with_preprocessing(self, preprocessing: Preprocessing) -> Self:
        return replace(self, preprocessing=preprocessing)

    def with_labels(self, labels: Any) -> Self:
        return replace(self, labels=_aligned(labels, self.chunks, "labels"))

    def with_weights_scaled(self, exponent: int) -> Self:
        return replace(self, weight_exponent=self.weight_exponent + exponent)


def _with_known_chunks(array: Any) -> Any:
    # compute_chunk_sizes works in place.
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape).any() else array


def _aligned(vector: Any, chunks: tuple[int, ...], name: str) -> list[Any]:
    if vector is None:
        return [None] * len(chunks)
    remote = is_dask(vector)
    vector = _with_known_chunks(vector) if remote else real_array(vector, name, "row")
    check_length(vector.shape, (sum(chunks),), name)
    if not remote:
        # Sent to the workers once, and not with every pass.
        vector = da.from_array(vector, chunks=(chunks,), name=False).persist()
    pieces = iter(vector.rechunk((tuple(n for n in chunks if n) or (0,),)).to_delayed())
    return [next(pieces) if n else None for n in chunks]


def _join(*columns: Any) -> Any:
    if is_sparse(columns[0]):
        from scipy import sparse

        from jeffreys._data.formats import canonical_csr

        joined = sparse.hstack([canonical_csr(part, "X") for part in columns], format="csr")
        return joined.astype(result_dtype(columns[0].dtype), copy=False)
    return np.hstack([real_array(part, "X") for part in columns])


def _run(block: Any, weights: Any, labels: Any, start: int, n: int, node: OpaqueArguments) -> Any:
    function, preprocessing, weight_exponent, d, shared = node.values
    if np.shape(block) != (n, d):
        raise ValueError(f"X's block at row {start} has shape {np.shape(block)}, not {(n, d)}")
    rows: RowBlock
    if is_sparse(block):
        rows = SparseBlock.from_matrix(block, "X", start)
    else:
        rows = DenseBlock(real_array(block, "X"), RAW, "X").replace(start=start)
    if weights is not None:
        rows.weights = scaled_weights(check_weights(weights, (n,), start), weight_exponent)
    if labels is not None:
        rows.labels = check_labels(labels, n, start)
    return function(rows.with_preprocessing(preprocessing), *shared)


def _merge(merge: Callable[[Result, Result], Result], *results: Result) -> Result:
    return reduce(merge, results)
