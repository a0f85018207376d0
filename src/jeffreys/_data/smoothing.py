"""From the preprocessing that a call asks for to the one that its rows get.

The rule behind smoothing="auto": add about as much mass as the empty bins could be hiding.

An empty bin holds less than the smallest share that its row records, and on average no more than
the mean of the rows. The lesser of the two, added up over a row's empty bins, is the row's
*hidden mass*. With m the weighted mean of those, the smoothing is m / (1 + m).
"""

import math
import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from jeffreys import _backend
from jeffreys._data.block import (
    AutoSmoothing,
    HiddenMass,
    Preprocessing,
    RowBlock,
    RowStats,
    check_pseudocount,
    check_smoothing,
)
from jeffreys._data.dataset import Dataset, LocalDataset, RowSampler
from jeffreys._data.dense import DenseBlock
from jeffreys._data.logits import input_of
from jeffreys._data.unwrapping import real_array, unwrap
from jeffreys._utils.checks import check_flag
from jeffreys._utils.errors import DataError, check_values
from jeffreys._utils.floating import MAX_ORDINARY, MIN_ORDINARY, MIN_SAFE, first_true
from jeffreys._utils.labels import Names, bin_order
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Smoothing

SomeDataset = TypeVar("SomeDataset", bound=Dataset)

ROUNDOFF = 2.0**-53  # of float64
# The mean only caps a bin's share, so a sample gives it well enough. Beyond so many stored values,
# it is that of a sample with a quarter as many, or with MIN_SAMPLE_ROWS rows. The hidden masses
# themselves are always those of all rows.
MAX_UNSAMPLED_VALUES = 2**17
MIN_SAMPLE_ROWS = 1000
MAX_SAMPLE_VALUES = 2**23  # very wide rows get fewer, since the sample is a copy
MIN_WIDE_SAMPLE_ROWS = 64
# Where empty bins hide nothing, as in a column of zeros, the smoothing is this part of the smallest
# share. J is then finite, and no share that was recorded changes before its ninth digit.
SMOOTHING_FLOOR = 2.0**-30
# Times the smallest share of a background, this is still a normal number.
MIN_SMOOTHING = 1e-250
# The smoothing keeps this many bits, so that the order of the sums behind it leaves no trace.
KEPT_BITS = 40
SAMPLE_VALUES = MAX_UNSAMPLED_VALUES // 4  # so that even the smallest sampled input saves work
MAX_TOTAL = 1e308  # a larger total could overflow when a background spreads it
SUM_TOLERANCE = 4 * ROUNDOFF  # shares that were divided by their sum add up to 1 this nearly


class PreprocessingOptions(NamedTuple):
    """The arguments of a call. "auto" and "mean" wait for its rows, and an array for their bins."""

    pseudocount: float
    smoothing: Smoothing
    normalize: bool
    background: Any = None

    @classmethod
    def checked(cls, pseudocount: Any, smoothing: Any, normalize: Any, background: Any) -> Self:
        is_mean(background)  # raises on any other text
        smoothing = check_smoothing(smoothing)
        pseudocount = check_pseudocount(pseudocount)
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
        smoothing = self.smoothing
        background = self.background
        auto = None
        if smoothing == "auto" and background is None and stats.mostly_empty:
            background = "mean"
        if is_mean(background):
            background = mean_background(parts, stats, self.pseudocount)
        elif background is not None:
            background = given_background(background, bins, stats.d)
        if smoothing == "auto":
            smoothing, auto = auto_smoothing(parts, stats)
        if background is not None and not self.normalize and stats.max_total > MAX_TOTAL:
            raise DataError("X", "$argument has a row whose total exceeds 1e308; rescale it")
        steps = Preprocessing(self.pseudocount, smoothing, self.normalize, background, auto=auto)
        return steps._replace(input=input_of(parts[0].dtype)) if parts else steps

    def scan_and_settle(self, parts: Sequence[Dataset]) -> tuple[Preprocessing, RowStats]:
        """Return one set of steps for all the parts, and the statistics of them all."""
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
    blank = rows.is_blank()
    if blank.any():
        raise rows.no_counts_error(*first_true(blank))


def is_mean(background: object) -> bool:
    if isinstance(background, str) and background != "mean":
        raise ValueError(f"background must be None, 'mean' or an array; got {background!r}")
    return isinstance(background, str)


def given_background(background: Any, bins: Names | None, d: int | None) -> Floats:
    """Return the user's array as shares, in the order of the `d` bins of the rows."""
    given = unwrap(background, "background")
    values = real_array(given, "background")
    values = values[0] if values.ndim == 2 and len(values) == 1 else values  # a sparse X.sum(0)
    order = bin_order(bins, given.bins, "X", "background") if values.ndim == 1 else None
    if values.ndim != 1 or d not in (None, len(values)):
        wanted = "" if d is None else f" for {d} bins"
        raise ValueError(
            "background must be None, 'mean' or an array with one value for each bin; got shape "
            f"{values.shape}{wanted}"
        )
    check_values(values, "background")
    if not values.any():
        raise ValueError("background must have a positive value")
    return _as_shares((values if order is None else values[order]).astype(np.float64))


def mean_background(parts: Sequence[Dataset], stats: RowStats, pseudocount: float) -> Floats:
    """Return the weighted mean of the normalized rows that have counts; even if none has."""
    steps = Preprocessing(pseudocount, 0.0, True)
    exponent = -math.frexp(stats.max_weight)[1]
    blanks = stats.min_total == 0
    each = (part.with_preprocessing(steps).with_weights_scaled(exponent) for part in parts)
    sums = (part.reduce(_weighted_sum, operator.add, blanks, result_size=part.d) for part in each)
    total = reduce(operator.add, sums)
    return _as_shares(total if total.any() else np.ones(stats.d))


def auto_smoothing(parts: Sequence[Dataset], stats: RowStats) -> tuple[float, AutoSmoothing]:
    """Return the smoothing of checked rows, and what new rows will need to know of them."""
    if not MIN_ORDINARY < stats.max_weight < MAX_ORDINARY:  # or their sums could overflow or vanish
        exponent = -math.frexp(stats.max_weight)[1]
        parts = [part.with_weights_scaled(exponent) for part in parts]
    # For a small fit, the steps below would take a good part of its time.
    first = parts[0]
    if len(parts) == 1 and type(first) is LocalDataset and type(first.rows) is DenseBlock:
        rows = first.rows
        if rows.n * rows.d <= MAX_UNSAMPLED_VALUES:
            return auto_smoothing_of_stack(rows.X, rows.weights, 1, stats.empty_bins > 0)[0]
    mean = _positive_shares(_sum_of_sample(parts, stats))
    if not stats.empty_bins:
        return 0.0, AutoSmoothing(mean, 0.0)
    hidden = reduce(
        HiddenMass.merge, [part.reduce(_hidden_mass, HiddenMass.merge, mean) for part in parts]
    )
    return _smoothing_for(*hidden), AutoSmoothing(mean, hidden.largest)


def auto_smoothing_of_stack(
    X: Array, weights: Floats | None, count: int, has_empty_bins: bool
) -> list[tuple[float, AutoSmoothing]]:
    """As `auto_smoothing`, for each of `count` equal runs of dense rows with ordinary weights."""
    means = np.empty((count, X.shape[1]))
    found = _backend.sums.hidden_mass_of_stack(X, weights, has_empty_bins, means)
    return [
        (_smoothing_for(total, weight, largest, min_share), AutoSmoothing(means[i], largest))
        for i, (total, weight, largest, min_share) in enumerate(found)
    ]


def is_sampled(rows: int, stored: float) -> bool:
    """Tell whether the mean of so many rows, each with so many values, is that of a sample."""
    return rows > max(MAX_UNSAMPLED_VALUES / stored, _min_sample_rows(stored))


def _min_sample_rows(stored: float) -> int:
    return max(min(MIN_SAMPLE_ROWS, int(MAX_SAMPLE_VALUES / stored)), MIN_WIDE_SAMPLE_ROWS)


def auto_smoothing_of_centers(centers: Floats) -> AutoSmoothing | None:
    """Return the rule for centers that have no fit behind them.

    If they have empty bins there is none, since smoothing would put a row infinitely far from them.
    """
    if not centers.all():
        return None
    return auto_smoothing_of_stack(centers, None, 1, has_empty_bins=False)[0][1]


def smoothed_as_new(rows: RowBlock, stats: RowStats, pool: Pool) -> tuple[RowBlock, RowStats]:
    """Give more smoothing to the rows that hide more mass than any row of the fit did.

    `stats` are the rows' own. Those that are returned still bound the prepared values.
    """
    steps = rows.preprocessing
    if steps.auto is None or stats.min_share > 0:
        return rows, stats
    # No row hides a mass of 1, so after heavy smoothing none can need more.
    if steps.auto.largest + steps.smoothing / (1 - steps.smoothing) >= 1:
        return rows, stats
    masses = np.empty(rows.n)

    def measure(block: RowBlock) -> float:
        assert steps.auto is not None
        return block.hidden_mass(steps.auto.mean, masses[block.span(rows.start)]).min_share

    min_share = LocalDataset(rows.replace(weights=None), pool).reduce(measure, min)
    excess = masses - steps.auto.largest
    own = np.where(excess > 0, np.maximum(excess / (1 + excess), MIN_SMOOTHING), 0.0)
    if not (own > steps.smoothing).any():
        return rows, stats
    if not steps.smoothing:  # every row with an empty bin now has a smoothing of its own
        thinnest = 1 / rows.d if steps.background is None else float(steps.background.min())
        floor = float(own[own > 0].min()) * thinnest
        stats = stats._replace(min_share=min(min_share / 2, floor))
    own_steps = steps._replace(row_smoothing=np.maximum(own, steps.smoothing))
    return rows.with_preprocessing(own_steps), stats


def comparable_with(rows: RowBlock, steps: Preprocessing) -> RowBlock:
    """Return the rows of a fit in a form that new rows with these steps can be compared with.

    Sparse kernels take the logs of both sides over the background, or else those of neither.
    """
    if steps.background is None or rows.preprocessing.smooths == steps.smooths:
        return rows
    return rows.with_preprocessing(steps._replace(row_smoothing=np.zeros(rows.n)))


def _as_shares(values: Floats) -> Floats:
    # Shares stay as they are, so that a fit's own background gives the fit's bits.
    if values.max() > 1 or abs(math.fsum(values[values > 0]) - 1) > SUM_TOLERANCE:
        values = np.ldexp(values, -np.frexp(values.max())[1])
        values /= math.fsum(values[values > 0])
    # Empty bins get a trace, too small to show in the sum, so that a count there is finitely far.
    # A share whose products would underflow counts as empty.
    return np.where(values < MIN_ORDINARY, ROUNDOFF / len(values), values)


def _weighted_sum(rows: RowBlock, blanks: bool) -> Floats:
    rows = rows.replace(labels=None)
    if blanks:
        rows = rows.without_blank_rows()
    means = rows.means(None, np.array([0, rows.n], np.int32), roots=False)
    return np.asarray(means.a[0] * means.weights[0, 0])


def _smoothing_for(total: float, weight: float, largest: float, min_share: float) -> float:
    """The arguments are those of a HiddenMass."""
    if not largest:  # no row has an empty bin
        return 0.0
    mass = total / weight
    smoothing = max(mass / (1 + mass), SMOOTHING_FLOOR * min_share, MIN_SMOOTHING)
    fraction, exponent = math.frexp(smoothing)
    return math.ldexp(round(math.ldexp(fraction, KEPT_BITS)), exponent - KEPT_BITS)


def _positive_shares(sums: Floats) -> Floats:
    """Normalize in place. With no mean at 0, only a row with no empty bin hides a mass of 0."""
    sums /= sums.sum() + MIN_SAFE
    np.maximum(sums, MIN_SAFE, out=sums)
    return sums


def _sum_of_sample(parts: Sequence[Dataset], stats: RowStats) -> Floats:
    if not is_sampled(stats.rows, stats.stored):
        return reduce(operator.add, [part.reduce(_share_sums, operator.add) for part in parts])
    weights = parts[0].all_weights() if len(parts) == 1 else None
    sampler = RowSampler(sum(part.n for part in parts), weights)
    size = max(int(SAMPLE_VALUES / stats.stored), _min_sample_rows(stats.stored))
    sample = sampler.draw(size, np.random.default_rng(0))
    if len(parts) == 1 and type(parts[0]) is LocalDataset:  # a task for each block would cost more
        return _sampled_share_sums(parts[0].rows, *sample)
    sums: list[Floats] = [part.reduce(_sampled_share_sums, operator.add, *sample) for part in parts]
    return reduce(operator.add, sums)


def _share_sums(rows: RowBlock) -> Floats:
    return rows.share_sums()


def _sampled_share_sums(rows: RowBlock, numbers: Array, weights: Floats | None) -> Floats:
    own = slice(*np.searchsorted(numbers, [rows.start, rows.start + rows.n]))
    sample = rows[numbers[own] - rows.start]
    return sample.replace(weights=None if weights is None else weights[own]).share_sums()


def _hidden_mass(rows: RowBlock, mean: Floats) -> HiddenMass:
    return rows.hidden_mass(mean, None)
