"""The arguments that go with each row: weights, labels, classes and memberships."""

from contextlib import suppress
from typing import Any

import numpy as np

from jeffreys._data.block import RowBlock
from jeffreys._data.dataset import Dataset
from jeffreys._data.stored import loaded
from jeffreys._data.totals import is_totals, row_totals
from jeffreys._data.unwrapping import real_array, unwrap
from jeffreys._utils.containers import (
    any_array,
    canonical_csr,
    checked_array,
    is_dask,
    is_sparse,
    refuse_masked,
    with_known_shape,
)
from jeffreys._utils.encodings import as_stored
from jeffreys._utils.errors import DataError, Place, bad_value_error, bad_values
from jeffreys._utils.floating import first_true
from jeffreys._utils.labels import Names, row_order
from jeffreys._utils.types import Array, Floats, Labels

MAX_LABEL = 2**31 - 2  # so that the number of groups fits int32


def read_vector(vector: Any, name: str, may_be_column: bool = True) -> tuple[Any, Names | None]:
    """Return the values and their row labels. A fit stands for the labels that it found."""
    if hasattr(type(vector), "codebook"):
        vector = vector.labels
        if vector is None:
            raise ValueError(f"{name} is a fit whose labels were not stored; pass its predict(X)")
    values, last_axis, rows, _ = unwrap(vector, name)
    shape = values.shape
    if may_be_column and len(shape) == 2 and shape[1] == 1 and not is_sparse(values):
        column = values[:, 0] if is_dask(values) else np.ravel(loaded(values, name))
        return column, rows
    return values, last_axis


def in_row_order(vector: object, rows: Names | None, name: str, may_be_column: bool = True) -> Any:
    """Return a vector's values, in the order of X's rows if both have the same row labels."""
    if vector is None:
        return None
    values, own = read_vector(vector, name, may_be_column)
    order = row_order(rows, own, name)
    if order is None:
        return values
    return (with_known_shape(values) if is_dask(values) else values)[..., order]


def check_length(got: tuple[int, ...], shape: tuple[int, ...], name: str) -> None:
    if got != shape:
        raise ValueError(f"{name} must have one entry for each row of X, shape {shape}; got {got}")


def check_weights(weights: object, shape: tuple[int, ...], start: int = 0) -> Floats:
    """Return weights as float64 of `shape`, whose leading axes they may leave out."""
    values = _read(weights, "weights", start)
    check_length(values.shape[-1:] if len(shape) > 1 else values.shape, shape[-1:], "weights")
    bad = bad_values(values)
    if bad.any():
        index = first_true(bad)
        where = Place.of_index((*index[:-1], start + index[-1]), "row")
        raise bad_value_error("weights", values[index], where)
    result = np.require(values, np.float64, ["C", "A"])
    if result.shape == shape:
        return result
    try:
        return np.broadcast_to(result, shape)
    except ValueError:
        raise ValueError(f"weights of shape {values.shape} do not fit X's rows {shape}") from None


def check_labels(labels: object, n: int, start: int = 0, name: str = "labels") -> Labels:
    """The label -1 passes here. Whoever reads the rows must see that those have no counts."""
    values = _read(labels, name, start)
    check_length(values.shape, (n,), name)
    if values.dtype.kind == "f" and n:
        missing = np.isnan(values)
        if missing.any():
            template = "$argument has a NaN at $place; every row needs a group"
            raise DataError(name, template, Place(start + int(missing.argmax())))
        raise TypeError(f"{name} must be integers; got {values.dtype}")
    bad = (values < np.int64(-1)) | (values > np.int64(MAX_LABEL))
    if bad.any():
        (row,) = first_true(bad)
        raise bad_label_error(name, values[row], Place(start + row))
    return np.require(values, np.int32, ["C", "A"])


def bad_label_error(name: str, label: int, where: Place) -> DataError:
    template = f"$argument must number the groups 0, 1, 2, ...; $place has {label}"
    if label == -1:
        template += ", which is only for a row with no counts and no pseudocount"
    return DataError(name, template, where)


def count_groups(rows: RowBlock, blanks_are_unlabeled: bool) -> int:
    """Return one more than the largest label. Raise if a row is labeled -1 that may not be."""
    if rows.labels is None:
        return 0
    if rows.labels.min(initial=0) < 0:
        unlabeled = np.flatnonzero(rows.labels < 0)
        allowed = rows[unlabeled].is_blank() & blanks_are_unlabeled
        if not allowed.all():
            raise bad_label_error("labels", -1, rows.place(int(unlabeled[allowed.argmin()])))
    return int(rows.labels.max(initial=-1)) + 1


def read_groups(groups: object, rows: Names | None, n: int, name: str) -> Labels:
    """Return the group of each of X's rows, in memory."""
    if groups is None:
        raise TypeError(f"{name} must have an integer for each row of X; got None")
    return check_labels(in_row_order(groups, rows, name), n, name=name)


def read_weights(weights: object, rows: Names | None, dataset: Dataset) -> Floats:
    """Return the weight of each of the dataset's rows, in memory."""
    if is_totals(weights):
        return np.asarray(row_totals(dataset))
    return check_weights(in_row_order(weights, rows, "weights"), (dataset.n,))


def read_classes(labels: Any, rows: Names | None, n: int) -> tuple[Labels, Array]:
    """Number the labels of X's n rows from 0, and return the distinct ones too, in their order."""
    own: Names | None
    known = None
    if hasattr(type(labels), "iloc") and hasattr(labels, "factorize"):
        codes, known = labels.factorize(sort=True)  # text and categories; -1 is missing
        values = np.where(codes < 0, np.nan, codes)
        own = Names(labels.index)
    else:
        values, own = read_vector(labels, "labels")
        values = any_array(values.compute(), "labels") if is_dask(values) else values
    values = values if isinstance(values, np.ndarray) else real_array(values, "labels", "row")
    refuse_masked(values, "labels", "row")
    check_length(values.shape, (n,), "labels")
    missing = _missing(values)
    if missing.any():
        template = "$argument has no value at $place; every row needs a group"
        raise DataError("labels", template, Place(int(missing.argmax())))
    order = row_order(rows, own, "labels")
    groups, names = _numbered(np.asarray(values if order is None else values[order]))
    names = names if known is None else np.asarray(known)
    if names.dtype.kind == "O" and all(isinstance(name, int | np.integer) for name in names):
        names = np.array(names.tolist())
    return groups.astype(np.int32), names


def read_memberships(memberships: object, rows: Names | None, dataset: Dataset) -> Any:
    """Return a matrix in the order of X's rows, for `Dataset.reduce_beside`. It checks no value."""
    values, _, own, _ = unwrap(memberships, "memberships")
    if is_dask(values) and dataset.is_lazy:
        values = with_known_shape(values)
    else:
        values = loaded(values, "memberships")
    if len(values.shape) != 2 or values.shape[0] != dataset.n or not values.shape[1]:
        raise ValueError(
            f"memberships must have a row for each of the {dataset.n} rows of X, and a column for "
            f"each group; got shape {values.shape}"
        )
    values = canonical_csr(values, "memberships") if is_sparse(values) else values
    order = row_order(rows, own, "memberships")
    return values if order is None else values[np.asarray(order)]


def _read(vector: object, name: str, start: int) -> Array:
    if start and not is_sparse(vector):
        return as_stored(checked_array(vector, name, "row", (start,)))
    return real_array(vector, name, "row")


def _missing(values: Array) -> Array:
    if values.dtype.kind == "O":
        return np.array([label is None for label in Names(values).values], bool)
    return np.asarray(values != values)


def _numbered(values: Array) -> tuple[Array, Array]:
    if values.dtype.kind == "O":
        distinct = list(dict.fromkeys(values))
        with suppress(TypeError):  # labels of mixed types stay in the order of their first rows
            distinct = sorted(distinct)
        places = {label: place for place, label in enumerate(distinct)}
        return np.array([places[label] for label in values], int), np.fromiter(distinct, object)
    if values.dtype.kind == "i" and len(values) and 0 <= values.min() <= values.max() < len(values):
        used = np.bincount(values) > 0  # without a sort
        return (np.cumsum(used) - 1)[values], np.flatnonzero(used)
    return np.unique(values, return_inverse=True)[::-1]
