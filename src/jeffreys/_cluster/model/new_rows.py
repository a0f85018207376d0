"""New rows, checked against some centres and made ready for a search."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jeffreys._cluster.fit_data import normalised
from jeffreys._data import (
    AUTO_SMOOTHING,
    BLOCK_VALUES,
    DataError,
    Dataset,
    LocalDataset,
    Names,
    Place,
    Preprocessing,
    RowBlock,
    RowStats,
    bin_order,
    bin_places,
    read_dataset,
    real_array,
    refuse_blank_rows,
    unwrap,
)
from jeffreys._metrics import Metric
from jeffreys._search import Searcher
from jeffreys._utils.arrays import LEAST_SAFE, first_true
from jeffreys._utils.floating import ignoring
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Histograms

ROUNDED_SUM = 2.0**-22  # float32 frequencies add up to 1 within it
Question = Callable[[Searcher], Array]


def checked_centres(centres: object, name: str = "the centres") -> Floats:
    """Return a fit's centres, which the user may have edited."""
    values = np.require(real_array(centres, name), np.float64, ["C", "A"])
    if values.ndim != 2 or not values.size:
        raise ValueError(f"{name} must be a matrix, one a row; got shape {values.shape}")
    if not 0 <= values.min() <= values.max() < np.inf:
        index = first_true(~((values >= 0) & (values < np.inf)))
        template = f"$argument must be finite and not negative; they have {values[index]} at $place"
        raise DataError(name, template, Place.of_index(index))
    return values


def read_like(
    X: Histograms,
    bins: Names | None,
    d: int,
    pool: Pool,
    weights: object = None,
    owner: str = "the fit",
    drops: bool = False,
) -> Dataset:
    """Return the rows of X in the `d` bins of some centres. If it `drops`, X may have others."""
    X = unwrap(X, "X")
    order = (bin_places if drops else bin_order)(bins, X.bins, owner, "X")
    dataset = read_dataset(X, pool, weights)
    if order is None and dataset.d != d:
        unpaired = ". Unknown bins can be dropped only if both have labels of bins" * drops
        raise ValueError(f"X has {dataset.d} bins, but the centres have {d}{unpaired}")
    dataset = dataset if order is None else dataset.with_bins(order)
    dataset.bins = bins or X.bins
    return dataset


@ignoring("over")
def as_frequencies(centres: Floats) -> Floats:
    # A fit's own centres stay as they are, so that near ties fall as they did there.
    done = np.abs(centres.sum(axis=1, keepdims=True) - 1) <= ROUNDED_SUM
    return centres if done.all() else np.where(done, centres, normalised(centres))


def refuse_empty_centres(centres: Floats, steps: Preprocessing, metric: Metric) -> None:
    if (steps.smoothing or steps.pseudocount) and not (metric.finite or centres.all()):
        raise DataError(
            "centers",
            "$argument has an empty bin at $place, so it is infinitely far from every smoothed "
            "row. It is not smoothed for you: use jeffreys.smooth, or pass $smoothing=0.",
            Place.of_index(first_true(centres == 0)),
        )


class NewRows(NamedTuple):
    """With `smooths_later`, a row that the centres cannot serve is smoothed, though no other is."""

    centres: Floats
    preprocessing: Preprocessing
    smooths_later: bool
    metric: Metric
    checks: bool = True  # that no row is infinitely far from all the centres

    def searchers(self, rows: RowBlock, pool: Pool) -> Iterator[tuple[Array | None, Searcher]]:
        """Yield a searcher for all the rows, or else one for each set of them, with its numbers."""
        stats = LocalDataset(rows, pool).survey(self.preprocessing.pseudocount)
        if self.metric.serves_all(stats) or not self.smooths_later or not rows.n:
            yield None, self._searcher(rows, stats, pool)
            return
        smoothed = self.preprocessing._replace(smoothing=AUTO_SMOOTHING)
        for block in rows.blocks(BLOCK_VALUES / rows.row_cost):
            unserved = self.metric.unserved(block, self.centres)
            for which, steps in (~unserved, self.preprocessing), (unserved, smoothed):
                if not len(numbers := np.flatnonzero(which)):
                    continue
                part = block[numbers].replace(start=0).with_preprocessing(steps)
                try:
                    searcher = self._searcher(part, part.survey(0.0), pool)
                except DataError as error:
                    raise error.in_row(block.start + int(numbers[error.row])) from None
                yield block.start - rows.start + numbers, searcher

    def _searcher(self, rows: RowBlock, stats: RowStats, pool: Pool) -> Searcher:
        if self.checks:
            self.check(rows, stats)
        return Searcher(rows, stats, len(self.centres), pool, metric=self.metric)

    def check(self, rows: RowBlock, stats: RowStats) -> int:
        """Raise if a row with weight is infinitely far from all the centres."""
        if stats.prepared_range(rows.preprocessing)[0] >= LEAST_SAFE and self.centres[0].all():
            return 0
        if rows.preprocessing.needs_counts:
            refuse_blank_rows(rows)

        def nearest() -> Floats:
            searcher = Searcher(rows, stats, len(self.centres), Pool(1), metric=self.metric)
            return searcher.nearest(self.centres)[0][:, 0]

        self.metric.refuse_far_rows(rows, self.centres, nearest)
        return 0

    def answer(self, rows: RowBlock, pool: Pool, question: Question) -> Array:
        out = None
        for numbers, searcher in self.searchers(rows, pool):
            answer = question(searcher)
            if numbers is None:
                return answer
            out = np.empty((rows.n, *answer.shape[1:]), answer.dtype) if out is None else out
            out[numbers] = answer
        assert out is not None
        return out
