"""The weights "totals", under which each row counts by its sum."""

import operator
from typing import Any

import numpy as np

from jeffreys._data.block import RowBlock
from jeffreys._data.dataset import Dataset
from jeffreys._utils.errors import DataError
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Floats


def is_totals(weights: object) -> bool:
    if isinstance(weights, str) and weights != "totals":
        raise ValueError(f"weights must be 'totals' or have a number for each row; got {weights!r}")
    return isinstance(weights, str)


def row_totals(dataset: Dataset) -> Any:
    """Return each row's sum, as given. Those of Dask's rows stay on its workers."""
    if dataset.is_lazy:
        return dataset.map(checked_totals, dtype=np.float64).persist()
    return np.concatenate(dataset.reduce(_listed_totals, operator.add))


def checked_totals(rows: RowBlock, pool: Pool | None = None) -> Floats:
    totals = rows.totals()
    is_bad = ~((totals >= 0) & (totals < np.inf))
    if is_bad.any():
        rows.scan(0.0)  # a bad value is the likelier cause, and has its own error
        template = "$argument has a total too large for float64 in $place, so it cannot be a weight"
        raise DataError(rows.name, template, rows.place(int(is_bad.argmax())))
    return totals


def _listed_totals(rows: RowBlock) -> list[Floats]:
    return [checked_totals(rows)]
