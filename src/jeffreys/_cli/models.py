"""Saved fits, and the bins that they share with the files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy

from jeffreys._cli.histograms import NamedRows, Numbered, listing, note
from jeffreys._cli.output import read_back
from jeffreys._data import Names, bin_order, canonical_csr, is_sparse
from jeffreys._model.result import KMeansResult
from jeffreys._utils.tables import counted


def save_model(result: KMeansResult, data: NamedRows, path: Path) -> None:
    if isinstance(data.bins, Numbered) and data.bins.numbers.start == 0:
        result = replace(result, _column_kind="numbered")
    elif data.bins:
        result = replace(result, columns=list(data.bins), _column_kind="plain")
    result.save(path)


def in_bins_of(
    model: KMeansResult, data: NamedRows, transposed: bool, unknown: str | None
) -> NamedRows:
    """Match the bins by name where both sides have names, and otherwise by position."""
    d, width = model.centers.shape[1], data.values.shape[1]
    names: Sequence[str] | None = model.columns and [*map(str, model.columns)]
    if names is None and isinstance(data.bins, Numbered):
        first = 0 if model._column_kind == "numbered" else data.bins.numbers.start
        names = Numbered(first, d)
    if names is None or not data.bins:
        if width != d:
            unpaired = ". Bins can be dropped only if both have names" * (unknown == "drop")
            raise ValueError(
                f"the input has {counted(width, 'bin')}, and the model has {d}{unpaired}"
            )
        return data
    if not isinstance(data.bins, Numbered):
        data = replace(data, bins=_spelled_as(names, data.bins))
    if data.open_ended:
        return _spread_over(names, data, unknown != "error")
    assert data.bins is not None
    known, given = set(names), set(data.bins)
    if known != given and unknown == "drop":
        if len(known) < len(names) or len(given) < len(data.bins):
            raise ValueError("bins cannot be dropped by name, since some names are repeated")
        if absent := [name for name in names if name not in given]:
            note(f"took {counted(len(absent), 'bin')} that the input lacks as 0: {listing(absent)}")
        return _spread_over(names, data, True)
    if known != given:
        lacking = [name for name in names if name not in given]
        extra = [name for name in data.bins if name not in known]
        faults = [f"it lacks {listing(lacking)}"] * bool(lacking)
        faults += [f"the model lacks {listing(extra)}"] * bool(extra)
        flag = "--ignore-row" if transposed else "--ignore-column" if data.columns else None
        remedy = f"Use {flag} to drop those" if flag else "Remove those"
        remedy = "Add the missing bins, with 0" if lacking else remedy
        raise ValueError(
            f"the input must have the model's bins: {'; '.join(faults)}. {remedy}, or pass "
            "--unknown-bins drop"
        )
    order = bin_order(Names(list(names)), Names(list(data.bins)), "the model", "the input")
    if order is None:
        return data
    values = data.values.tocsr() if is_sparse(data.values) else data.values
    return NamedRows(values[:, order], data.rows, names)


def _spelled_as(names: Sequence[str], bins: Sequence[str]) -> Sequence[str]:
    """Undo what writing did to the model's names, so that a file of centers reads back."""
    if isinstance(names, Numbered) or not (unknown := set(bins).difference(names)):
        return bins
    absent = {read_back(name): name for name in set(names).difference(bins)}
    return [absent.get(read_back(name), name) if name in unknown else name for name in bins]


def _spread_over(names: Sequence[str], data: NamedRows, drops: bool) -> NamedRows:
    """The bins that the input lacks are 0. If it `drops`, new ones are left out."""
    assert data.bins is not None
    old = canonical_csr(scipy.sparse.csr_array(data.values, dtype=float), "it")
    used, at = np.unique(old.indices, return_inverse=True)
    wanted = {data.bins[bin]: -1 for bin in used.tolist()}
    for place, name in enumerate(names):
        if name in wanted:
            wanted[name] = place
    if new := [name for name, place in wanted.items() if place < 0]:
        if len(new) == len(wanted):
            raise ValueError(f"the model has none of the input's bins, such as {listing(new)}")
        if not drops:
            raise ValueError(f"the model lacks {listing(new)}; pass --unknown-bins drop")
        note(f"warning: left out {counted(len(new), 'bin')} that the model lacks: {listing(new)}")
    bins = np.fromiter(wanted.values(), np.int64)[at]
    rows, kept = np.repeat(np.arange(old.shape[0]), np.diff(old.indptr)), bins >= 0
    if len(emptied := np.setdiff1d(rows[~kept], rows[kept])):
        first = listing([data.rows[i] if data.rows else str(i) for i in emptied[:4]])
        what = counted(len(emptied), "histogram")
        note(f"warning: that leaves no counts in {what}: {first}")
    shape = old.shape[0], len(names)
    return NamedRows(
        scipy.sparse.csr_array((old.data[kept], (rows[kept], bins[kept])), shape), data.rows, names
    )
