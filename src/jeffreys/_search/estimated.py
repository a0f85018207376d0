"""The two routes that estimate in float32: the sweep of all centers, and the screen."""

from jeffreys import _backend
from jeffreys._data import DenseBlock, RowBlock, RowStats
from jeffreys._metrics import Metric
from jeffreys._search.costs import Work
from jeffreys._search.frames import Frame
from jeffreys._utils.arrays import MIN_SAFE
from jeffreys._utils.types import Array, Floats, Labels

# The limits within which the float32 margins are proved. The least value is MIN_SAFE.
MAX_BINS, MAX_VALUE = 2**16, 1e24


def can_estimate(
    rows: RowBlock, stats: RowStats, metric: Metric, centers: Floats | None = None
) -> bool:
    """Tell whether the kernels are built, and their margins hold for these rows and centers."""
    least, most = stats.prepared_range(rows.preprocessing)
    if centers is not None:
        least, most = min(least, centers.min()), max(most, centers.max())
    return (
        _backend.name != "python"
        and isinstance(rows, DenseBlock)
        and rows.d <= MAX_BINS
        and (metric.finite or least >= MIN_SAFE)
        and least <= most <= MAX_VALUE
    )


class EstimatedSearch:
    """Prepared centers, screened in `frame` or else swept. No row has a value below `least`.

    The arguments after `metric` serve searches that keep bounds.
    """

    def __init__(
        self,
        centers: Floats,
        least: float,
        frame: Frame | None,
        metric: Metric,
        order: Array | None = None,
        groups: int = 1,
        previous: Array | None = None,
    ) -> None:
        self.frame = frame
        self.table: _backend.search.SweepTable | _backend.search.ScreenTable
        if frame is None:
            self.table = _backend.search.SweepTable(centers, least, metric.name, previous)
        else:
            self.table = _backend.search.ScreenTable(
                centers, least, metric.name, frame, order, groups, previous
            )

    def nearest(
        self,
        rows: RowBlock,
        count: int,
        indices: Labels,
        values: Floats | None,
        upper: Array | None = None,
        lower: Array | None = None,
        cache: Array | None = None,
    ) -> Work:
        given = rows.raw(), rows.preprocessing, count, indices, values, upper, lower, cache
        return Work(*self.table.search(*given))
