"""Check and prepare rows, for the calls that compare them and do not add them up."""

from collections.abc import Sequence
from functools import reduce
from typing import TypeVar

from jeffreys._data.block import RowBlock
from jeffreys._data.dataset import WindowedDataset
from jeffreys._data.preprocessing import Preprocessing, check_pseudocount, check_smoothing
from jeffreys._data.stats import RowStats
from jeffreys._utils.arrays import first_true
from jeffreys._utils.types import Smoothing

Windowed = TypeVar("Windowed", bound=WindowedDataset)


def prepare_together(
    parts: Sequence[WindowedDataset], smoothing: Smoothing, pseudocount: float, normalize: bool
) -> tuple[list[WindowedDataset], RowStats]:
    """Return the parts with one preprocessing, and the survey of them all."""
    smoothing, pseudocount = check_smoothing(smoothing), check_pseudocount(pseudocount)
    each_stats = [part.survey(pseudocount) for part in parts]
    stats = reduce(RowStats.merge, each_stats)
    preprocessing = Preprocessing(pseudocount, stats.smoothing(smoothing, pseudocount), normalize)
    pairs = zip(parts, each_stats, strict=True)
    return [prepared_as(part, own, preprocessing) for part, own in pairs], stats


def prepared_as(part: Windowed, stats: RowStats, preprocessing: Preprocessing) -> Windowed:
    """Set the preprocessing of surveyed rows, if it suits them all."""
    if preprocessing.normalize and not preprocessing.smoothing and stats.least_total == 0:
        for rows in part.windows():
            refuse_blank_rows(rows)
    return part.with_preprocessing(preprocessing)


def refuse_blank_rows(rows: RowBlock) -> None:
    for part in rows.slivers():
        if (blank := ~part.raw().any(axis=1) & part.has_weight()).any():
            raise part.no_counts_error(*first_true(blank))
