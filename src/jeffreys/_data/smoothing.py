"""The rule behind smoothing="auto": add about as much mass as the empty bins could be hiding.

An empty bin holds less than the smallest share that its row records, and on average no more than
the mean of the rows. The lesser of the two, added up over a row's empty bins, is the row's *hidden
mass*. With m the weighted mean of those, the smoothing is m / (1 + m).
"""

import math
import operator
from collections.abc import Sequence
from functools import reduce

import numpy as np

from jeffreys import _backend
from jeffreys._data.block import RowBlock
from jeffreys._data.dataset import Dataset, LocalDataset
from jeffreys._data.dense import DenseBlock
from jeffreys._data.preprocessing import AutoSmoothing, Preprocessing
from jeffreys._data.row_sampler import RowSampler
from jeffreys._data.stats import HiddenMass, RowStats
from jeffreys._utils.arrays import MIN_SAFE
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats

# The mean only caps a bin's share, so a sample gives it well enough. Beyond so many stored values,
# it is that of a sample with a quarter as many, or with the least number of rows. The hidden masses
# themselves are always those of all rows.
MAX_UNSAMPLED_VALUES = 2**17
MIN_SAMPLE_ROWS = 1000
# Where empty bins hide nothing, as in a column of zeros, the smoothing is this part of the smallest
# share. J is then finite, and no share that was recorded changes before its ninth digit.
SMOOTHING_FLOOR = 2.0**-30
# Times the smallest share of a background, this is still a normal number.
MIN_SMOOTHING = 1e-250
# The smoothing keeps this many bits, so that the order of the sums behind it leaves no trace.
KEPT_BITS = 40


def auto_smoothing(parts: Sequence[Dataset], stats: RowStats) -> tuple[float, AutoSmoothing]:
    """Return the smoothing of checked rows, and what new rows will need to know of them."""
    if not 1e-100 < stats.max_weight < 1e100:  # or their sums could overflow or vanish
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
        (_smoothing_for(total, weight, largest, least), AutoSmoothing(means[i], largest))
        for i, (total, weight, largest, least) in enumerate(found)
    ]


def is_sampled(rows: int, stored: float) -> bool:
    """Tell whether the mean of so many rows, each with so many values, is that of a sample."""
    return rows > max(MAX_UNSAMPLED_VALUES / stored, MIN_SAMPLE_ROWS)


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
    size = max(int(MAX_UNSAMPLED_VALUES / 4 / stats.stored), MIN_SAMPLE_ROWS)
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
