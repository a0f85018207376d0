"""What one pass learns about the rows, and the smoothing that follows from it."""

from typing import NamedTuple

from jeffreys._data.preprocessing import Preprocessing
from jeffreys._utils.types import Smoothing

AUTO_SMOOTHING = 0.1


class RowStats(NamedTuple):
    """The counts cover the rows with weight, as given. The rest is after the pseudocount."""

    d: int
    rows: int
    empty_bins: int
    least_share: float  # of a value in its row's total
    least_total: float
    most_total: float
    most_weight: float

    def merge(self, other: "RowStats") -> "RowStats":
        return RowStats(
            self.d,
            self.rows + other.rows,
            self.empty_bins + other.empty_bins,
            min(self.least_share, other.least_share),
            min(self.least_total, other.least_total),
            max(self.most_total, other.most_total),
            max(self.most_weight, other.most_weight),
        )

    @property
    def empty_share(self) -> float:
        return self.empty_bins / max(self.rows * self.d, 1)

    @property
    def stored(self) -> float:
        """The bins that are not empty in an average row, or at least 1."""
        return max(self.d * (1 - self.empty_share), 1)

    def smoothing(self, asked: Smoothing, pseudocount: float) -> float:
        if asked != "auto":
            return asked
        return AUTO_SMOOTHING if self.empty_bins and not pseudocount else 0.0

    def prepared_range(self, preprocessing: Preprocessing) -> tuple[float, float]:
        """Return bounds on the prepared values."""
        _, smoothing, normalize, background = preprocessing
        floor = smoothing / self.d if background is None else smoothing * float(background.min())
        share = self.least_share * (1 - smoothing) + floor
        if normalize:
            return share, 1.0
        return (share * self.least_total if share else 0.0), self.most_total
