"""From the preprocessing that a call asks for to the one that its rows get."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple, Self, TypeVar

from jeffreys._data.background import given_background, is_mean, mean_background
from jeffreys._data.block import RowBlock
from jeffreys._data.dataset import Dataset
from jeffreys._data.errors import DataError
from jeffreys._data.names import Names
from jeffreys._data.preprocessing import Preprocessing, check_pseudocount, check_smoothing
from jeffreys._data.smoothing import auto_smoothing
from jeffreys._data.stats import RowStats
from jeffreys._utils.arrays import first_true
from jeffreys._utils.checks import check_flag
from jeffreys._utils.types import Smoothing

SomeDataset = TypeVar("SomeDataset", bound=Dataset)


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
        if pseudocount and smoothing == "auto":  # no bin is empty
            smoothing = 0.0
        return cls(pseudocount, smoothing, check_flag(normalize, "normalize"), background)

    def scan(self, dataset: SomeDataset) -> tuple[SomeDataset, RowStats]:
        """Check the rows. Those that have no counts to normalize get the weight 0."""
        stats = dataset.scan(self.pseudocount)
        if self.normalize and stats.min_total == 0:
            dataset = dataset.without_blank_rows()
            stats = dataset.scan(self.pseudocount)
        return dataset, stats

    def settled(
        self, parts: Sequence[Dataset], stats: RowStats, bins: Names | None
    ) -> Preprocessing:
        """Return the steps for rows that have had their `scan`."""
        smoothing, background, auto = self.smoothing, self.background, None
        if smoothing == "auto" and background is None and stats.mostly_empty:
            background = "mean"
        if is_mean(background):
            background = mean_background(parts, stats, self.pseudocount)
        elif background is not None:
            background = given_background(background, bins, stats.d)
        if smoothing == "auto":
            smoothing, auto = auto_smoothing(parts, stats)
        if background is not None and not self.normalize and stats.max_total > 1e308:
            raise DataError("X", "$argument has a row whose total exceeds 1e308; rescale it")
        return Preprocessing(self.pseudocount, smoothing, self.normalize, background, auto=auto)

    def scan_and_settle(self, parts: Sequence[Dataset]) -> tuple[Preprocessing, RowStats]:
        """Return one set of steps for all the parts, and the survey of them all."""
        scanned, each_stats = zip(*map(self.scan, parts), strict=True)
        stats = reduce(RowStats.merge, each_stats)
        return self.settled(scanned, stats, parts[0].bins), stats

    def steps_for(self, parts: Sequence[Dataset]) -> Preprocessing:
        """Return the steps. Only "auto" and a background cost a pass over the rows."""
        if self.smoothing != "auto" and self.background is None:
            return Preprocessing(self.pseudocount, self.smoothing, self.normalize)
        return self.scan_and_settle(parts)[0]


def refuse_blank_rows(rows: RowBlock) -> None:
    """Raise if a row has no counts, whatever its weight."""
    if (blank := rows.is_blank()).any():
        raise rows.no_counts_error(*first_true(blank))
