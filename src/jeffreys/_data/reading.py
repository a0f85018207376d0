"""Read the arguments of a call as checked rows."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from jeffreys._data.block import RowBlock
from jeffreys._data.dataset import Dataset, LocalDataset, StoredDataset, WindowedDataset, block_of
from jeffreys._data.dense import flat_blocks
from jeffreys._data.frames import labels_along, with_bins_last
from jeffreys._data.logits import as_input
from jeffreys._data.lookalikes import ONE_BIN
from jeffreys._data.stored import StoredMatrix, loaded
from jeffreys._data.totals import is_totals, row_totals
from jeffreys._data.unwrapping import (
    LISTS,
    Labeled,
    array_with_bins,
    encoded_array,
    real_array,
    unwrap,
)
from jeffreys._data.vectors import check_labels, check_weights, in_row_order, read_vector
from jeffreys._utils.containers import is_dask
from jeffreys._utils.labels import Names, bin_order, bin_places
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Histograms, Input


def check_matrix(given: Labeled, name: str) -> None:
    values, shape = given.values, given.values.shape
    if len(shape) != 2:
        if isinstance(values, np.ndarray):
            real_array(values, name)  # what it holds is the likelier fault
        raise ValueError(
            f"{name} must be 2-D, one histogram a row; got shape {shape}{_advice(given, name)}"
        )
    if shape[1] == 0:
        raise ValueError(f"{name} has no bins: its shape is {shape}")
    given.check_width(name)


def _advice(given: Labeled, name: str) -> str:
    shape = given.values.shape
    if len(shape) == 3 and shape[-1] == 1:
        return f". {ONE_BIN}"
    if len(shape) != 1:
        return ""
    if given.bins and given.bins.has_levels:
        return f"; for a row for each group of its index, pass {name}.unstack(fill_value=0)"
    one = f"[{name}]" if isinstance(given.values, np.ndarray) else f"{name}.reshape(1, -1)"
    return f"; for one histogram pass {one}"


def read_rows(X: Histograms, name: str = "X") -> RowBlock:
    """Return a matrix as rows in memory."""
    given = unwrap(X, name)
    values = loaded(given.values, name)
    check_matrix(given if values is given.values else given._replace(values=values), name)
    return block_of(values, name)


def _windowed(
    X: Labeled, name: str, pool: Pool, weights: object = None, labels: object = None
) -> WindowedDataset:
    rows = X.values if isinstance(X.values, StoredMatrix) else read_rows(X, name)
    n = rows.n if isinstance(rows, RowBlock) else rows.shape[0]
    weights = None if weights is None else check_weights(weights, (n,))
    labels = None if labels is None else check_labels(labels, n)
    if isinstance(rows, StoredMatrix):
        X.check_width(name)
        return _named(StoredDataset(rows, name, pool, weights, labels), X.bins)
    rows.weights = weights
    rows.labels = labels
    return _named(LocalDataset(rows, pool), X.bins)


def _named(dataset: WindowedDataset, bins: Names | None) -> WindowedDataset:
    dataset.bins = bins
    return dataset


def read_dataset(
    X: Histograms, pool: Pool, weights: object = None, labels: object = None
) -> Dataset:
    """Return a matrix, with its weights and labels, as blocks that stay where they are."""
    X = unwrap(X, "X")
    if is_totals(weights):
        unweighted = read_dataset(X, pool, None, labels)
        weighted = unweighted.with_weights(row_totals(unweighted))
        weighted.bins = X.bins
        return weighted
    vectors = in_row_order(weights, X.rows, "weights"), in_row_order(labels, X.rows, "labels")
    if not is_dask(X.values):
        return _windowed(X, "X", pool, *vectors)
    from jeffreys._data.dask import DaskDataset

    check_matrix(X, "X")
    dataset = DaskDataset.from_array(X.values, *vectors)
    dataset.bins = X.bins
    return dataset


def read_together(
    X: Histograms, Y: Histograms, pool: Pool, input: Input, *, in_bins_of_y: bool = False
) -> list[WindowedDataset]:
    """Return the rows of X, and those of Y if there is one, by default in the bins of X."""
    X, Y = unwrap(as_input(X, input), "X"), with_bins_last(X, Y)
    if Y is None:
        return [_windowed(X, "X", pool)]
    Y = unwrap(as_input(Y, input, "Y"), "Y")
    order = bin_order(X.bins, Y.bins, "X", "Y")
    rows = _windowed(X, "X", pool)
    others = _windowed(Y, "Y", pool)
    _check_width(rows, others.d)
    if in_bins_of_y:
        rows = rows if order is None else rows.with_bins(np.argsort(order))
        return [_named(rows, Y.bins), others]
    others = others if order is None else others.with_bins(order)
    return [_named(rows, X.bins or Y.bins), others]


def read_in_bins(
    X: Histograms,
    bins: Names | None,
    d: int,
    owner: str,
    pool: Pool,
    weights: object = None,
    drops_unknown: bool = False,
) -> Dataset:
    """Return new rows in the d bins of their `owner`, such as a fit, with labels paired by name."""
    X = unwrap(X, "X")
    pair = bin_places if drops_unknown else bin_order
    order = pair(bins, X.bins, owner, "X")
    dataset = read_dataset(X, pool, weights)
    if order is not None:
        dataset = dataset.with_bins(order)
    elif dataset.d != d:
        problem = f"X has {dataset.d} bins and {owner} has {d}; they must be equal"
        if drops_unknown:
            problem += ". Unknown bins can be dropped only if both have labels of bins"
        raise ValueError(problem)
    dataset.bins = bins or X.bins
    return dataset


def _check_width(rows: Dataset, d: int) -> None:
    if rows.d != d:
        raise ValueError(f"X has {rows.d} bins and Y has {d}; they must be equal")


def read_centers(centers: object, name: str, bins: Names | None) -> tuple[Array, Array | None]:
    """Return dense rows as they were given, and where X's `bins` are in them if that differs."""
    given = unwrap(centers, name)
    return real_array(given, name), bin_order(bins, given.bins, "X", name)


def read_any_rank(X: Histograms, any_order: bool) -> Labeled:
    """Return X as a checked array, unless it is a matrix that `read_dataset` leaves where it is."""
    given = unwrap(X, "X", any_order)
    if isinstance(given.values, np.ndarray) or given.values.ndim > 2:
        return Labeled(encoded_array(given.values, "X"), *given[1:])
    return given


def with_rows_along(given: Labeled, original: Any, weights: Any, axis: Any) -> tuple[Labeled, Any]:
    """Return a view of X that has this axis before its bins, and weights that go with that.

    `given` is what `read_any_rank` made of the `original`.
    """
    ndim = given.values.ndim
    if not isinstance(axis, Integral) or isinstance(axis, bool):
        raise TypeError(f"axis must be an integer; got {axis!r}")
    if ndim < 2:  # the shape is the fault, and has its own error
        return given, weights
    if not -ndim <= int(axis) < ndim or int(axis) % ndim == ndim - 1:
        raise ValueError(
            f"axis must be one of the axes of X before the last, which holds the bins; got {axis} "
            f"for the shape {given.values.shape}"
        )
    place = int(axis) % ndim
    if place == ndim - 2:
        return given, weights
    rows = labels_along(original, original.dims[place]) if hasattr(type(original), "dims") else None
    moved = given._replace(values=np.moveaxis(given.values, place, -2), rows=rows)
    if weights is None or is_totals(weights):
        return moved, weights
    values = read_vector(weights, "weights", may_be_column=False)[0]
    if values.ndim < 2:
        return moved, weights
    if values.ndim != ndim - 1:
        raise ValueError(
            f"with axis={axis}, weights must have the shape {moved.values.shape[-2:-1]} or "
            f"{given.values.shape[:-1]}; got {values.shape}"
        )
    return moved, np.moveaxis(real_array(values, "weights", "row"), place, -1)


def read_flat(X: Histograms) -> tuple[list[WindowedDataset], tuple[int, ...]]:
    """Return the histograms of an input of any rank as matrices, and its shape."""
    X = unwrap(X, "X")
    pool = Pool(1)
    if X.values.ndim == 2:
        rows = _windowed(X, "X", pool)
        return [rows], (rows.n, rows.d)
    array = array_with_bins(X, "X")
    X.check_width("X")
    parts = [_named(LocalDataset(rows, pool), X.bins) for rows in flat_blocks(array, "X")]
    return parts, array.shape


def each_item(value: Any, rank: int, name: str) -> Sequence[Any] | None:
    """Return the items of a list or an array, if they have `rank` axes. They keep their labels."""
    if isinstance(value, LISTS):
        return [*value] if not value or _rank(value[0], name) >= rank else None
    values, bins, rows, _ = unwrap(value, name)
    if len(values.shape) != rank + 1:
        return None
    if not (is_dask(values) or isinstance(values, np.ndarray)):
        values = encoded_array(values, name)
    return [Labeled(item, bins, rows) if bins or rows else item for item in values]


def _rank(item: Any, name: str) -> int:
    if item is None:  # one problem's weights
        return 1
    if isinstance(item, LISTS):
        return 1 + (_rank(item[0], name) if item else 0)
    return len(unwrap(item, name).values.shape)
