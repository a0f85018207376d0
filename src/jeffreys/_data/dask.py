"""A Dask array as a dataset. Rows stay on the workers, and only merged results come back.

A task leaves its inputs valid, so the scheduler can repeat any of them. Each runs on one thread.
"""

import copy
import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from typing import Any, Self

import dask.array as da
import numpy as np
from dask.base import persist
from dask.delayed import delayed

from jeffreys._data.block import RAW, Preprocessing, RowBlock
from jeffreys._data.dataset import Dataset, Result, Step, block_of
from jeffreys._data.stored import joined
from jeffreys._data.vectors import check_labels, check_length, check_weights
from jeffreys._utils.containers import check_dtype, is_dask, with_known_shape
from jeffreys._utils.floating import own_floating_point, scaled_weights
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array

FAN_IN = 8  # of the tree that merges results. It stays shallow, and a task holds few of them


class OpaqueArguments:
    """Hides arguments from Dask, which would otherwise hash and search them in every task."""

    # A cluster's client and scheduler each log their last thousand messages of under a megabyte,
    # which would keep the centers of every pass. Such sizes are padded, and unpickling ignores it.
    logged = range(2**15, 10**6)

    def __init__(self, *values: Any) -> None:
        self.values = values

    def __getstate__(self) -> bytes:
        # Arrays that travel as raw buffers can arrive unaligned, which the kernels refuse.
        state = pickle.dumps(self.values, protocol=4)
        return state.ljust(self.logged.stop, b"\0") if len(state) in self.logged else state

    def __setstate__(self, state: bytes) -> None:
        self.values = pickle.loads(state)

    def node(self) -> Any:
        return delayed(self, pure=False, traverse=False)


class Outcome(OpaqueArguments):
    """A block's result and its new state."""

    logged = range(0)  # data does not travel in those messages

    @property
    def result(self) -> Any:
        return self.values[0]

    @property
    def state(self) -> Any:
        return self.values[1]

    def __sizeof__(self) -> int:
        # Dask keeps a task near its largest inputs, and counts them toward a worker's memory.
        return int(self.state.nbytes)


@dataclass
class DaskDataset(Dataset):
    is_lazy = True

    n: int
    d: int
    dtype: np.dtype[Any]
    chunks: tuple[int, ...]
    blocks: list[Any]  # these three hold delayed objects, for each chunk of rows
    weights: list[Any]
    labels: list[Any]
    preprocessing: Preprocessing = RAW
    weight_exponent: int = 0
    order: Array | None = None
    given_d: int = 0  # if there is an order
    drops_blanks: bool = False

    @classmethod
    def from_array(cls, X: Any, weights: object, labels: object) -> Self:
        check_dtype(X.dtype, "X")
        X = with_known_shape(X)
        n, d = map(int, X.shape)
        chunks = tuple(map(int, X.chunks[0]))
        vectors = _aligned(weights, chunks, "weights"), _aligned(labels, chunks, "labels")
        return cls(n, d, X.dtype, chunks, _pieces(X), *vectors)

    def _tasks(
        self, function: Callable[..., Any], *shared: object, states: list[Any] | None = None
    ) -> list[Any]:
        d = self.given_d or self.d
        node = OpaqueArguments(
            function,
            self.preprocessing,
            self.weight_exponent,
            d,
            self.order,
            self.drops_blanks,
            shared,
        ).node()
        starts = np.cumsum((0, *self.chunks), dtype=np.int64).tolist()
        task = delayed(_run, pure=False)
        extras = [{"before": state} for state in states] if states else [{}] * len(self.chunks)
        return [
            task(node, starts[i], n, self.weights[i], self.labels[i], *self.blocks[i], **extras[i])
            for i, n in enumerate(self.chunks)
        ]

    def reduce(
        self,
        function: Callable[..., Result],
        merge: Callable[[Result, Result], Result],
        *shared: object,
        result_size: int = 0,
    ) -> Result:
        result: Result = self._merged(self._tasks(function, *shared), merge).compute()
        return copy.deepcopy(result)  # aligned and writable

    def reduce_beside(
        self,
        matrix: Any,
        function: Callable[..., Result],
        merge: Callable[[Result, Result], Result],
        *shared: object,
        result_size: int = 0,
    ) -> Result:
        spans = pairwise(np.cumsum((0, *self.chunks), dtype=np.int64).tolist())
        parts = [delayed(matrix[first:last], pure=False, traverse=False) for first, last in spans]
        tasks = self._tasks(_beside, function, *shared, states=parts)
        result: Result = self._merged(tasks, merge).compute()
        return copy.deepcopy(result)

    def advance(
        self,
        step: Step[Result],
        merge: Callable[[Result, Result], Result],
        states: Any,
        result_size: int,
    ) -> tuple[Result, Any]:
        outcomes = self._tasks(_step, step, states=states or [None] * len(self.chunks))
        results = [outcome.result for outcome in outcomes]
        # A lost state is made again from the block's earlier ones, so its bits are the same.
        merged, *states = persist(self._merged(results, merge), *outcomes, optimize_graph=False)
        return copy.deepcopy(merged.compute()), states

    def remembers_steps(self, states: Any) -> bool:
        return any(hasattr(value, "client") for value in states[0].dask.values())  # a future

    def _merged(self, tasks: list[Any], merge: Callable[[Result, Result], Result]) -> Any:
        tasks = [task for task, n in zip(tasks, self.chunks, strict=True) if n] or tasks[:1]
        task = delayed(_merge, pure=False)
        while len(tasks) > 1:
            tasks = [task(merge, *tasks[i : i + FAN_IN]) for i in range(0, len(tasks), FAN_IN)]
        return tasks[0]

    def map(
        self, function: Callable[..., Any], *shared: object, dtype: Any, tail: tuple[int, ...] = ()
    ) -> Any:
        # The result is computed later, when the caller's centers and weights may have changed.
        function, shared = copy.deepcopy((function, shared))
        unweighted = replace(self, weights=[None] * len(self.chunks))
        tasks = unweighted._tasks(function, Pool(1), *shared)
        meta = np.empty((0, *tail), dtype)
        pairs = zip(tasks, self.chunks, strict=True)
        return da.concatenate([da.from_delayed(task, (n, *tail), meta=meta) for task, n in pairs])

    def with_preprocessing(self, preprocessing: Preprocessing) -> Self:
        return replace(self, preprocessing=preprocessing)

    def with_bins(self, order: Array) -> Self:
        return replace(self, order=order, d=len(order), given_d=self.d)

    def with_labels(self, labels: Any) -> Self:
        return replace(self, labels=_aligned(labels, self.chunks, "labels"))

    def with_weights(self, weights: Any) -> Self:
        return replace(self, weights=_aligned(weights, self.chunks, "weights"))

    def with_labels_from(self, states: Any) -> Self:
        task = delayed(_labels_of, pure=False)
        return replace(self, labels=[task(outcome) for outcome in states])

    def with_weights_scaled(self, exponent: int) -> Self:
        return replace(self, weight_exponent=self.weight_exponent + exponent)

    def without_blank_rows(self) -> Self:
        return replace(self, drops_blanks=True)


def _pieces(array: Any) -> list[Any]:
    # An optimized graph keeps only the keys of futures, so the cluster would release their data.
    return list(array.to_delayed(optimize_graph=False).tolist())


def _checked(vector: object, n: int, name: str) -> Array:
    return check_labels(vector, n) if name == "labels" else check_weights(vector, (n,))


def _aligned(vector: Any, chunks: tuple[int, ...], name: str) -> list[Any]:
    if vector is None:
        return [None] * len(chunks)
    remote = is_dask(vector)
    vector = with_known_shape(vector) if remote else _checked(vector, sum(chunks), name)
    check_length(vector.shape, (sum(chunks),), name)
    if not remote:
        # Sent to the workers once, and not with every pass.
        vector = da.from_array(vector, chunks=(chunks,), name=False).persist()
    pieces = iter(_pieces(vector.rechunk((tuple(n for n in chunks if n) or (0,),))))
    return [next(pieces) if n else None for n in chunks]


@own_floating_point
def _run(
    node: OpaqueArguments, start: int, n: int, weights: Any, labels: Any, *pieces: Any, **extra: Any
) -> Any:
    function, preprocessing, weight_exponent, d, order, drops_blanks, shared = node.values
    # Joined here, because Dask cannot rechunk every sparse format.
    block = joined(pieces, "X", 1, start) if len(pieces) > 1 else pieces[0]
    if np.shape(block) != (n, d):
        raise ValueError(f"X's block at row {start} has shape {np.shape(block)}, not {(n, d)}")
    rows = block_of(block, "X", start)
    if order is not None:
        rows = rows.with_bins(order)
    if weights is not None:
        rows.weights = scaled_weights(check_weights(weights, (n,), start), weight_exponent)
    if labels is not None:
        rows.labels = check_labels(labels, n, start)
    if drops_blanks:
        rows = rows.without_blank_rows()
    return function(rows.with_preprocessing(preprocessing), *shared, **extra)


def _step(rows: RowBlock, step: Step[Any], *, before: Outcome | None) -> Outcome:
    # Dask may run this task again from the same state, so that one must not change.
    state = None if before is None else before.state.successor()
    return Outcome(*step(rows, Pool(1), state))


def _beside(rows: RowBlock, function: Callable[..., Any], *shared: object, before: Any) -> Any:
    return function(rows, before, *shared)


def _labels_of(outcome: Outcome) -> Any:
    return outcome.state.labels


@own_floating_point
def _merge(merge: Callable[[Result, Result], Result], *results: Result) -> Result:
    return reduce(merge, results)
