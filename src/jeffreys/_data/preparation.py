"""From the preprocessing that a call asks for to the one that its rows get."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple, Self, TypeVar

from jeffreys._data.background import given_background, is_mean, mean_background
from jeffreys._data.batches import Batches
from jeffreys._data.block import RowBlock
from jeffreys._data.dataset import Dataset, WindowedDataset
from jeffreys._data.doubts import doubt_auto_smoothing, doubt_one_bin
from jeffreys._data.errors import DataError
from jeffreys._data.names import Names
from jeffreys._data.preprocessing import Preprocessing, check_pseudocount, check_smoothing
from jeffreys._data.stats import RowStats
from jeffreys._utils.arrays import first_true
from jeffreys._utils.checks import check_flag
from jeffreys._utils.types import Smoothing

Windowed = TypeVar("Windowed", bound=WindowedDataset)


class PreprocessingOptions(NamedTuple):
    """The arguments of a call. "auto" and "mean" wait for its rows, and an array for their bins."""

    pseudocount: float
    smoothing: Smoothing
    normalize: bool
    background: Any = None

    @classmethod
    def checked(cls, pseudocount: Any, smoothing: Any, normalize: Any, background: Any) -> Self:
        is_mean(background)
        smoothing, pseudocount = check_smoothing(smoothing), check_pseudocount(pseudocount)
        return cls(pseudocount, smoothing, check_flag(normalize, "normalize"), background)

    def settled(
        self,
        stats: RowStats,
        bins: Names | None,
        sources: Sequence[Dataset],
        surveyed: Sequence[Dataset] | None = None,
    ) -> Preprocessing:
        """Return the steps. A "mean" is that of the `sources`, which by default were `surveyed`."""
        smoothing, background = stats.smoothing(self.smoothing, self.pseudocount), None
        if self.normalize:
            doubt_one_bin(stats.rows, stats.d)
        if smoothing and self.smoothing == "auto":
            doubt_auto_smoothing(surveyed or sources, stats)
        if is_mean(self.background):
            background = mean_background(sources, stats, self.pseudocount)
        elif self.background is not None:
            background = given_background(self.background, bins, stats.d)
        if background is not None and not self.normalize and stats.most_total > 1e308:
            raise DataError("X", "$argument has a row whose total exceeds 1e308; rescale it")
        return Preprocessing(self.pseudocount, smoothing, self.normalize, background)

    def steps_for(self, rows: Dataset | Batches, sources: Sequence[Dataset]) -> Preprocessing:
        """Return the steps. Only "auto" and a background cost a pass over the rows."""
        if self.smoothing != "auto" and self.background is None:
            if self.normalize:
                doubt_one_bin(rows.n, rows.d)
            return Preprocessing(self.pseudocount, self.smoothing, self.normalize)
        return self.settled(rows.survey(self.pseudocount), rows.bins, sources)

    def applied(self, dataset: Dataset) -> Dataset:
        return dataset.with_preprocessing(self.steps_for(dataset, [dataset]))


def prepare_together(
    parts: Sequence[WindowedDataset],
    options: PreprocessingOptions,
    sources: Sequence[Dataset] | None = None,
) -> tuple[list[WindowedDataset], RowStats]:
    """Return the parts with one preprocessing, and the survey of them all.

    A "mean" is that of the `sources`, by default the last part.
    """
    each_stats = [part.survey(options.pseudocount) for part in parts]
    stats = reduce(RowStats.merge, each_stats)
    preprocessing = options.settled(stats, parts[0].bins, sources or parts[-1:], parts)
    pairs = zip(parts, each_stats, strict=True)
    return [prepared_as(part, own, preprocessing) for part, own in pairs], stats


def prepared_as(part: Windowed, stats: RowStats, preprocessing: Preprocessing) -> Windowed:
    """Set the preprocessing of surveyed rows, if it suits them all."""
    if preprocessing.normalize and not preprocessing.smoothing and stats.least_total == 0:
        for rows in part.windows():
            refuse_blank_rows(rows)
    return part.with_preprocessing(preprocessing)


def refuse_blank_rows(rows: RowBlock) -> None:
    if (blank := rows.is_blank() & rows.has_weight()).any():
        raise rows.no_counts_error(*first_true(blank))
