"""The screened route: a float32 product on square roots rules most centres out."""

from jeffreys import _backend
from jeffreys._data import DenseBlock, RowBlock, RowStats
from jeffreys._search.costs import ScreenWork
from jeffreys._utils.types import Floats, Labels

# The limits within which the screen's float32 margins are proved.
MOST_BINS, LEAST_VALUE, MOST_VALUE = 2**16, 1e-24, 1e24


def can_screen(rows: RowBlock, stats: RowStats, centres: Floats | None = None) -> bool:
    """Tell whether the screen is built, and its margins hold for these rows and centres."""
    least, most = stats.prepared_range(rows.preprocessing)
    if centres is not None:
        least, most = min(least, centres.min()), max(most, centres.max())
    return (
        _backend.name != "python"
        and isinstance(rows, DenseBlock)
        and rows.d <= MOST_BINS
        and LEAST_VALUE <= least <= most <= MOST_VALUE
    )


class ScreenedSearch:
    """Prepared centres, for searches that remember nothing."""

    def __init__(self, centres: Floats) -> None:
        self._screen = _backend.screen_search.NearestScreen(centres)

    def nearest(
        self, rows: RowBlock, count: int, indices: Labels, values: Floats | None
    ) -> ScreenWork:
        return ScreenWork(
            *self._screen.nearest(rows.raw(), rows.preprocessing, count, indices, values)
        )
