"""A file's bins, paired with those of other files or of a model. The library pairs the names."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
import scipy

import jeffreys
from jeffreys._cli.histograms import EMPTY_BIN, NamedRows, Numbered, check_size, listing, note
from jeffreys._cli.output import read_back
from jeffreys._cli.readers.tables.cells import in_numeric_order
from jeffreys._utils.containers import is_sparse
from jeffreys._utils.labels import Names, bin_places
from jeffreys._utils.tables import counted


def _in_bins(
    found: NamedRows, name: str, bins: Sequence[str], owner: str, arguments: Namespace
) -> tuple[NamedRows, list[str]]:
    """Move the rows of `name` to the bins of `owner`. Also return the bins that are left out."""
    given = found.bins or ()
    values = found.values
    # A hashed vocabulary has too many bins to list, so only those in use are looked up.
    used = np.unique(values.indices) if found.open_ended else np.arange(len(given))
    if isinstance(given, Numbered) and isinstance(bins, Numbered):
        labels = Names(used + given.numbers.start), Names(bins.numbers)
    else:
        labels = Names([given[bin] for bin in used.tolist()]), Names(list(bins))
    places = bin_places(*labels, name, owner) if len(used) else None
    places = np.arange(len(used)) if places is None else places
    unknown = [given[bin] for bin in used[places < 0].tolist()]

    if not (found.open_ended or unknown) and len(used) == len(bins):
        if (places != used).any():
            values = values[:, np.argsort(places)]
    elif arguments.input == "logits":
        values = np.full((len(values), len(bins)), EMPTY_BIN["logits"])
        values[:, places[places >= 0]] = found.values[:, places >= 0]
    else:
        cells = scipy.sparse.coo_array(values, dtype=float)
        columns = places[np.searchsorted(used, cells.col)]
        kept = columns >= 0
        entries = cells.data[kept], (cells.row[kept], columns[kept])
        values = scipy.sparse.csr_array(entries, (values.shape[0], len(bins)))
    return replace(found, values=values, bins=bins), unknown


def stack(parts: list[NamedRows], arguments: Namespace) -> NamedRows:
    """Pair named bins by name, and others by position."""
    paths = list(map(str, arguments.files))
    bins = _all_bins(parts, arguments)
    width = len(bins) if bins else parts[0].values.shape[1]
    matrices = []
    rows: list[str] = []
    for path, part in zip(paths, parts, strict=True):
        if bins and part.bins:
            part = _in_bins(part, path, bins, "the files together", arguments)[0]
        n, d = part.values.shape
        if d != width:
            raise ValueError(f"{path} has {counted(d, 'bin')}, and another file has {width}")
        matrices.append(part.values)
        rows += part.rows or (f"{path}:{i}" for i in part.row_places or range(n))
    if len(rows) == len(paths) and len(set(rows)) == 1 and len(set(paths)) > 1:
        rows = paths  # Each file has one sample, under the same heading.

    check_size((len(rows), width), sum(each.size for each in matrices))
    if any(map(is_sparse, matrices)):
        matrices = [scipy.sparse.csr_array(each, dtype=float) for each in matrices]
    values = scipy.sparse.vstack(matrices) if is_sparse(matrices[0]) else np.vstack(matrices)
    weights = [part.weights for part in parts if part.weights is not None]
    found = NamedRows(values, rows, bins, all(part.open_ended for part in parts))
    return replace(found, columns=parts[0].columns, weights=np.hstack(weights) if weights else None)


def _all_bins(parts: list[NamedRows], arguments: Namespace) -> Sequence[str] | None:
    """Return the bins that any of the files has."""
    named = {path: p.bins for path, p in zip(arguments.files, parts, strict=True) if p.bins}
    may_differ = arguments.empty or all(part.open_ended for part in parts)
    spans = [part.bins.numbers for part in parts if isinstance(part.bins, Numbered)]
    if may_differ and len(spans) == len(parts):
        start = min(span.start for span in spans)
        return Numbered(start, max(span.stop for span in spans) - start)

    all_are_named = all(part.bins for part in parts)
    owner, first = next(iter(named.items()), (None, None))
    for path, bins in named.items():
        odd = set(first or ()).symmetric_difference(bins)
        if odd and may_differ and all_are_named:
            return in_numeric_order(list(dict.fromkeys(chain(*named.values()))))
        if odd:
            message = f"only one of {owner} and {path} has the bin {min(odd)!r}"
            if all_are_named and arguments.input != "logits":
                message += ". If a bin that a file lacks is 0, pass --empty zero"
            raise ValueError(message)
    return first


def in_bins_of(model: jeffreys.KMeansResult, data: NamedRows, arguments: Namespace) -> NamedRows:
    """Match the bins by name where both sides have names, and otherwise by position."""
    d = model.centers.shape[1]
    names: Sequence[str] = list(map(str, model.columns or ()))
    if not names and isinstance(data.bins, Numbered):
        names = _numbers_of(d, data.bins, arguments)
    if not (names and data.bins):
        return data
    bins = data.bins
    if not isinstance(bins, Numbered):  # A file of centers has the names as they were written.
        written = {read_back(name): name for name in set(names).difference(bins)}
        bins = [written.get(read_back(name), name) for name in bins] if written else bins
    moved, unknown = _in_bins(replace(data, bins=bins), "the input", names, "the model", arguments)
    absent = [] if data.open_ended else sorted(set(names).difference(bins))
    faults = [f"it lacks {listing(absent)}"] if absent else []
    faults += [f"the model lacks {listing(unknown)}"] if unknown else []
    if faults and (arguments.unknown_bins or ("drop" if data.open_ended else "error")) == "error":
        raise ValueError(
            f"the input must have the model's bins, but {', and '.join(faults)}. Add or remove "
            "those, or pass --unknown-bins drop"
        )
    if absent:
        lacking = f"{counted(len(absent), 'bin')} that the input lacks"
        note(f"took {lacking} as {EMPTY_BIN[arguments.input]:g}: {listing(absent)}")
    if unknown:
        if moved.blank_rows(arguments.input).all():
            raise ValueError(f"the model has none of the input's bins, such as {listing(unknown)}")
        note(f"left out {counted(len(unknown), 'bin')} that the model lacks: {listing(unknown)}")
    return moved


def _numbers_of(d: int, given: Numbered, arguments: Namespace) -> Numbered:
    """Number the `d` bins of a model that has no names, to match them with the `given` ones."""
    with np.load(arguments.model) as stored:
        if stored["column_kind"] == "numbered":
            return Numbered(0, d)
    # A file that lacks bin 0 may count from 0 all the same, unless it has a bin d.
    if given.numbers.start and len(given) < d and arguments.first_bin is None:
        raise ValueError(
            "the model's bins have no names, and the input has no bin 0. If its bins count from "
            "0, pass --first-bin 0. If they count from 1, pass --first-bin 1"
        )
    return Numbered(given.numbers.start, d)
