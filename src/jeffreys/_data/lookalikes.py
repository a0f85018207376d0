"""Input that is a valid array of numbers, and yet cannot be taken for histograms as it stands."""

import re
from collections.abc import Sequence
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np

from jeffreys._data.stored import StoredMatrix
from jeffreys._utils.containers import is_dask, is_real, is_sparse
from jeffreys._utils.types import Floats

ONE_BIN = "If these are histograms of shape (bins, 1), as OpenCV returns, flatten each with ravel()"
PAIRS = (
    "If these are (id, value) pairs, as gensim returns, convert a list of documents with "
    "gensim.matutils.corpus2csc(documents, num_terms).T"
)
# What pandas and Polars call a column that had no name in a file, and an index that became one.
UNNAMED = re.compile(r"Unnamed: \d+(\.\d+)?|__index_level_\d+__|")
INDEX_NAMES = {"index", "level_0"}
TOTAL_NAMES = {"all", "total", "totals", "grand total", "sum"}
# The first rows tell enough, and to read them costs nothing beside the call.
CHECKED_VALUES = 2**16
CHECKED_DOCUMENTS = 20
CHECKED_PAIRS = 100
MIN_LINES_WITH_TOTAL = 3  # of two equal rows or columns, either would pass for the total
TOTAL_TOLERANCE = 1e-6  # a total that was summed in float32 is still this near
# The inner steps of Dask's shuffles and joins. The graph of a persisted frame has none of them.
SHUFFLING = "shuffle-partition", "shuffle-barrier", "split-taskshuffle", "inter-broadcastjoin"


def refuse_one_bin(shape: tuple[int, ...], name: str) -> None:
    if len(shape) > 1 and shape[-1] == 1 and shape[-2] > 1:
        raise ValueError(f"{name} has {shape[-2]} histograms of one bin each. {ONE_BIN}.")


def refuse_pairs(items: Any, name: str) -> None:
    """Raise if a list is one document of (id, value) tuples, or starts with such documents."""
    if type(items) is list and items and _are_pairs(items):
        raise ValueError(
            f"{name} seems to hold pairs, and not histograms. {PAIRS}. If they are histograms of "
            "two bins, pass them as a NumPy array."
        )


def refuse_index_and_totals(values: Any, columns: Sequence[Any], index: Any, name: str) -> None:
    """Raise if a frame has a saved index among its columns, or totals at its edges."""
    if len(columns) < 2:
        return
    for place in 0, len(columns) - 1:
        label = columns[place]
        if not isinstance(label, str):
            continue
        if _is_saved_index(values, place, label):
            raise ValueError(
                f"{name}'s column {label!r} numbers the rows, and is no bin. Drop it, or read the "
                "file with index_col=0."
            )
        if label.lower() in TOTAL_NAMES and _is_total(_first_rows(values), place):
            raise _totals_error(name, "column", label)
    if index is not None and len(index) > 2 and _ends_in_totals(values, columns, index):
        raise _totals_error(name, "row", index[-1])


def refuse_logs(data: Any, values: Any, name: str) -> None:
    """Raise if scanpy has taken the logs of an AnnData's X, and no counts have been put back."""
    if "log1p" not in data.uns or not (_first_rows(values) % 1).any():
        return
    layers = [layer for layer in data.layers if layer is not None]
    likeliest = sorted(layers, key=lambda layer: "count" not in layer.lower())
    if likeliest:
        remedy = f"Pass the layer that holds the counts, such as {name}.layers[{likeliest[0]!r}]"
    else:
        remedy = f"Pass the counts, which {name}.raw may hold, or undo the logs with numpy.expm1"
    raise ValueError(f"{name} is an AnnData whose X holds logs, as uns['log1p'] shows. {remedy}.")


def refuse_unordered(array: Any, name: str) -> None:
    steps = {key[0] if isinstance(key, tuple) else key for key in array.__dask_graph__()}
    if any(isinstance(step, str) and step.startswith(SHUFFLING) for step in steps):
        raise ValueError(
            f"{name} comes from a merged or shuffled Dask frame, whose rows may be in another "
            "order each time it is computed, so nothing can be paired with them. Call persist() "
            "on the frame first."
        )


def _are_pairs(items: list[Any]) -> bool:
    if type(items[0]) is list:
        documents = [each for each in items[:CHECKED_DOCUMENTS] if type(each) is not list or each]
        return bool(documents) and all(map(_has_rising_ids, documents))
    if not _has_rising_ids(items):
        return False
    values = [value for _, value in items[:CHECKED_PAIRS]]
    if not any(isinstance(value, Integral) for value in values):
        return True
    # Rows of two counts may be written as tuples too. A document has no count of 0 and some small
    # ones, and they have no trend unless it is very short.
    steps = np.diff(values)
    if not len(steps) or not 1 <= min(values) <= 2:
        return False
    has_no_trend = steps.min() <= 0 <= steps.max()
    return bool(has_no_trend or items[0][0] == 0)


def _has_rising_ids(pairs: Any) -> bool:
    if type(pairs) is not list or type(pairs[0]) is not tuple:
        return False
    some = pairs[:CHECKED_PAIRS]
    if not all(type(pair) is tuple and len(pair) == 2 for pair in some):
        return False
    if not all(isinstance(id, Integral) and isinstance(value, Real) for id, value in some):
        return False
    if all(a[0] < b[0] for a, b in pairwise(some)):
        return True
    # Topics may come in the order of their shares.
    return len(dict(some)) == len(some) and all(1 > a[1] >= b[1] for a, b in pairwise(some))


def _totals_error(name: str, axis: str, label: Any) -> ValueError:
    return ValueError(
        f"{name}'s {axis} {label!r} holds the totals of the others. Drop the totals, or make the "
        "table with margins=False."
    )


def _is_saved_index(values: Any, place: int, label: str) -> bool:
    if not (UNNAMED.fullmatch(label) or label in INDEX_NAMES):
        return False
    column = _first_rows(values)[:, place]
    if label in INDEX_NAMES:  # it may also be a word that is counted
        return len(column) > 2 and bool((np.diff(column) > 0).all() and (column % 1 == 0).all())
    return len(column) > 1 and len(np.unique(column)) == len(column) and not (column % 1).any()


def _ends_in_totals(values: Any, columns: Sequence[Any], index: Any) -> bool:
    label = index[-1]
    if not isinstance(label, str):
        return False
    # The margins of a crosstab or a pivot table may be means or shares. It names both its axes.
    if label == "All" and index.name is not None and getattr(columns, "name", None) is not None:
        return True
    if label.lower() not in TOTAL_NAMES and label != columns[-1]:
        return False
    if not isinstance(values, np.ndarray) or not is_real(values.dtype):
        return False
    return _is_total(values.T[: max(CHECKED_VALUES // len(values), 2)].astype(float), -1)


def _is_total(rows: Floats, place: int) -> bool:
    if rows.shape[1] < MIN_LINES_WITH_TOTAL or not rows[:, place].any():
        return False
    return bool(np.allclose(rows.sum(axis=1), 2 * rows[:, place], rtol=TOTAL_TOLERANCE, atol=0))


def _first_rows(values: Any) -> Floats:
    """Return some rows as floats. There are none if they hold what a later check will refuse."""
    count = max(CHECKED_VALUES // max(values.shape[1], 1), MIN_LINES_WITH_TOTAL)
    if is_dask(values):
        values = values.blocks[0].compute()
    elif isinstance(values, StoredMatrix):
        values = values.read(0, min(count, values.shape[0]))
    rows = values.tocsr()[:count].toarray() if is_sparse(values) else values[:count]
    if not is_real(rows.dtype) or not np.isfinite(rows).all():
        return np.empty((0, rows.shape[1]))
    return np.asarray(rows, float)
