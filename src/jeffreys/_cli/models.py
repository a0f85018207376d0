"""Saved fits, and the bins that they share with the files."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

import jeffreys
from jeffreys._cli.histograms import EMPTY_BIN, NamedRows, Numbered, blank_rows, listing, note
from jeffreys._cli.output import read_back
from jeffreys._cli.readers.pairing import in_bins
from jeffreys._utils.tables import counted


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
    model: jeffreys.KMeansResult, arguments: Namespace, given: Sequence[str] | None
) -> Sequence[str] | None:
    """Return the names of the model's bins, to be matched with the `given` ones."""
    if model.columns is not None:
        return list(map(str, model.columns))
    if not isinstance(given, Numbered):
        return None
    d = model.centers.shape[1]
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


def in_bins_of(model: jeffreys.KMeansResult, data: NamedRows, arguments: Namespace) -> NamedRows:
    """Match the bins by name where both sides have names, and otherwise by position."""
    names = _bins_of(model, arguments, data.bins)
    drops = arguments.unknown_bins == "drop"
    if names is None or not data.bins:
        given = data.values.shape[1]
        d = model.centers.shape[1]
        if given != d:
            remark = ". Bins can be dropped only if both have names" if drops else ""
            raise ValueError(
                f"the input has {counted(given, 'bin')}, and the model has {d}{remark}"
            )
        return data

    bins = data.bins if isinstance(data.bins, Numbered) else _spelled_as(names, data.bins)
    input = arguments.input
    empty = f"{EMPTY_BIN[input]:g}"
    values, unknown = in_bins(replace(data, bins=bins), "the input", names, "the model", input)
    absent = []
    if data.open_ended:
        drops = arguments.unknown_bins != "error"
    else:
        present = set(bins)
        absent = [name for name in names if name not in present]
    if absent and not drops:
        also = f"; the model lacks {listing(unknown)}" if unknown else ""
        raise _other_bins(f"it lacks {listing(absent)}{also}. Add the missing bins, with {empty}")
    if unknown and not drops:
        flag = "--ignore-row" if arguments.transpose else data.columns and "--ignore-column"
        remedy = f"Use {flag} to drop those" if flag else "Remove those"
        raise _other_bins(f"the model lacks {listing(unknown)}. {remedy}")
    if absent:
        lacking = f"{counted(len(absent), 'bin')} that the input lacks"
        note(f"took {lacking} as {empty}: {listing(absent)}")
    if unknown:
        is_blank = blank_rows(values, input)
        if is_blank.all():
            raise ValueError(f"the model has none of the input's bins, such as {listing(unknown)}")
        note(f"left out {counted(len(unknown), 'bin')} that the model lacks: {listing(unknown)}")
        data.note_rows("that leaves no counts in {}", is_blank & ~blank_rows(data.values, input))
    return NamedRows(values, data.rows, names)


def _other_bins(fault: str) -> ValueError:
    return ValueError(f"the input must have the model's bins: {fault}, or pass --unknown-bins drop")


def _spelled_as(names: Sequence[str], bins: Sequence[str]) -> Sequence[str]:
    """Undo what writing did to the model's names, so that a file of centers reads back."""
    if isinstance(names, Numbered):
        return bins
    unknown = set(bins).difference(names)
    if not unknown:
        return bins
    absent = {read_back(name): name for name in set(names).difference(bins)}
    return [absent.get(read_back(name), name) if name in unknown else name for name in bins]
