"""Saved fits: the bins that they share with the files, and the clusters that they give rows."""

from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy

import jeffreys
from jeffreys._cli.histograms import (
    NamedRows,
    Numbered,
    canonical_csr,
    indexable,
    listing,
    note,
    totals_along,
)
from jeffreys._cli.output import read_back
from jeffreys._utils.errors import DataError, NoCountsError
from jeffreys._utils.labels import Names, bin_order
from jeffreys._utils.tables import counted
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats

# Rows that must be copied are labeled this many values at a time, which is 128 MB.
COPIED_VALUES = 2**24


def save_model(result: jeffreys.KMeansResult, bins: Sequence[str] | None, path: Path) -> None:
    """Save a fit with the names of its bins. docs/reference/model-file.md has the format."""
    if isinstance(bins, Numbered) and bins.numbers.start == 0:
        # A hashed vocabulary has too many bins to list, so the file only says they are numbered.
        result.save(path)
        with np.load(path) as stored:
            arrays = {**stored, "column_kind": "numbered"}
        with open(path, "wb") as file:
            np.savez(file, **arrays)
    elif bins:
        replace(result, columns=list(bins)).save(path)
    else:
        result.save(path)


def _bins_of(
    model: jeffreys.KMeansResult, path: Path, given: Sequence[str] | None
) -> Sequence[str] | None:
    """Return the names of the model's bins, to be matched with the `given` ones."""
    if model.columns is not None:
        return list(map(str, model.columns))
    if not isinstance(given, Numbered):
        return None
    with np.load(path) as stored:
        counts_from_zero = stored["column_kind"] == "numbered"
    return Numbered(0 if counts_from_zero else given.numbers.start, model.centers.shape[1])


def nearest_centers(
    model: jeffreys.KMeansResult, values: Any, n_threads: int | None
) -> tuple[Array, Floats]:
    """Return each row's cluster and its divergence from it, or -1 and NaN if it has no counts."""
    # With float64 centers, the divergences of float32 rows are not rounded.
    model = replace(model, centers=model.centers.astype(float), columns=None)
    codebook = model.codebook(n_threads=n_threads)
    with suppress(NoCountsError):
        divergences, labels = codebook.nearest(values)
        return labels[:, 0], divergences[:, 0]

    n = values.shape[0]
    values = indexable(values)
    labels = np.full(n, -1)
    divergences = np.full(n, np.nan)
    with_counts = np.flatnonzero(totals_along(values, 1))
    for first, last in cut(len(with_counts), COPIED_VALUES * n / max(values.size, 1)):
        rows = with_counts[first:last]
        try:
            least, nearest = codebook.nearest(values[rows])
        except DataError as error:
            raise error if error.row is None else error.in_row(int(rows[error.row])) from None
        labels[rows] = nearest[:, 0]
        divergences[rows] = least[:, 0]
    return labels, divergences


def in_bins_of(model: jeffreys.KMeansResult, data: NamedRows, arguments: Namespace) -> NamedRows:
    """Match the bins by name where both sides have names, and otherwise by position."""
    names = _bins_of(model, arguments.model, data.bins)
    drops = arguments.unknown_bins == "drop"
    if names is None or not data.bins:
        _check_width(data.values.shape[1], model.centers.shape[1], drops)
        return data

    bins = data.bins if isinstance(data.bins, Numbered) else _spelled_as(names, data.bins)
    data = replace(data, bins=bins)
    if data.open_ended:
        return _spread_over(names, data, drops=arguments.unknown_bins != "error")

    known = set(names)
    given = set(bins)
    if known == given:
        order = bin_order(Names(list(names)), Names(list(bins)), "the model", "the input")
        if order is None:
            return data
        return NamedRows(indexable(data.values)[:, order], data.rows, names)

    absent = [name for name in names if name not in given]
    if not drops:
        new = [name for name in bins if name not in known]
        raise ValueError(_other_bins_message(absent, new, data, arguments))
    if len(known) < len(names) or len(given) < len(bins):
        raise ValueError("bins cannot be dropped by name, since some names are repeated")
    if absent:
        note(f"took {counted(len(absent), 'bin')} that the input lacks as 0: {listing(absent)}")
    return _spread_over(names, data, drops=True)


def _check_width(given: int, expected: int, drops: bool) -> None:
    if given != expected:
        message = f"the input has {counted(given, 'bin')}, and the model has {expected}"
        if drops:
            message += ". Bins can be dropped only if both have names"
        raise ValueError(message)


def _other_bins_message(
    absent: list[str], new: list[str], data: NamedRows, arguments: Namespace
) -> str:
    faults = []
    if absent:
        faults.append(f"it lacks {listing(absent)}")
    if new:
        faults.append(f"the model lacks {listing(new)}")
    if absent:
        remedy = "Add the missing bins, with 0"
    elif arguments.transpose:
        remedy = "Use --ignore-row to drop those"
    elif data.columns:
        remedy = "Use --ignore-column to drop those"
    else:
        remedy = "Remove those"
    return (
        f"the input must have the model's bins: {'; '.join(faults)}. {remedy}, or pass "
        "--unknown-bins drop"
    )


def _spelled_as(names: Sequence[str], bins: Sequence[str]) -> Sequence[str]:
    """Undo what writing did to the model's names, so that a file of centers reads back."""
    if isinstance(names, Numbered):
        return bins
    unknown = set(bins).difference(names)
    if not unknown:
        return bins
    absent = {read_back(name): name for name in set(names).difference(bins)}
    return [absent.get(read_back(name), name) if name in unknown else name for name in bins]


def _spread_over(names: Sequence[str], data: NamedRows, drops: bool) -> NamedRows:
    """The bins that the input lacks are 0. If it `drops`, new ones are left out.

    Only the bins in use are looked up, because a hashed vocabulary has too many for `bin_places`.
    """
    assert data.bins is not None
    old = canonical_csr(scipy.sparse.csr_array(data.values, dtype=float))
    used, at = np.unique(old.indices, return_inverse=True)
    wanted = {data.bins[bin]: -1 for bin in used.tolist()}
    for place, name in enumerate(names):
        if name in wanted:
            wanted[name] = place
    new = [name for name, place in wanted.items() if place < 0]
    if new:
        if len(new) == len(wanted):
            raise ValueError(f"the model has none of the input's bins, such as {listing(new)}")
        if not drops:
            raise ValueError(f"the model lacks {listing(new)}; pass --unknown-bins drop")
        note(f"warning: left out {counted(len(new), 'bin')} that the model lacks: {listing(new)}")
    bins = np.fromiter(wanted.values(), np.int64)[at]
    rows = np.repeat(np.arange(old.shape[0]), np.diff(old.indptr))
    kept = bins >= 0
    emptied = np.setdiff1d(rows[~kept], rows[kept])
    if len(emptied):
        first = listing([data.rows[i] if data.rows else str(i) for i in emptied[:4]])
        what = counted(len(emptied), "histogram")
        note(f"warning: that leaves no counts in {what}: {first}")
    shape = old.shape[0], len(names)
    return NamedRows(
        scipy.sparse.csr_array((old.data[kept], (rows[kept], bins[kept])), shape), data.rows, names
    )
