"""What one pass learns about the rows."""

from typing import NamedTuple

from jeffreys._data.preprocessing import Preprocessing

# Rows with a greater share of empty bins, such as word counts, are too unlike each other for one
# of them to be a seed, and too uneven for even smoothing.
MOSTLY_EMPTY = 0.9


class RowStats(NamedTuple):
    """The counts cover the rows with weight, as given. The rest is after the pseudocount."""

    d: int
    rows: int
    empty_bins: int
    min_share: float  # of a value in its row's total, among the rows that have one
    min_total: float
    max_total: float
    max_weight: float

    def merge(self, other: "RowStats") -> "RowStats":
        return RowStats(
            self.d,
            self.rows + other.rows,
            self.empty_bins + other.empty_bins,
            min(self.min_share, other.min_share),
            min(self.min_total, other.min_total),
            max(self.max_total, other.max_total),
            max(self.max_weight, other.max_weight),
        )

    @property
    def empty_share(self) -> float:
        return self.empty_bins / max(self.rows * self.d, 1)

    @property
    def stored(self) -> float:
        """The bins that are not empty in an average row, or at least 1."""
        return max(self.d * (1 - self.empty_share), 1)

    @property
    def mostly_empty(self) -> bool:
        return self.empty_share > MOSTLY_EMPTY

    def prepared_range(self, preprocessing: Preprocessing) -> tuple[float, float]:
        """Return bounds on the prepared values."""
        _, smoothing, normalize, background, *_ = preprocessing
        floor = smoothing / self.d if background is None else smoothing * float(background.min())
        share = self.min_share * (1 - smoothing) + floor
        if normalize:
            return share, 1.0
        return (share * self.min_total if share else 0.0), self.max_total


class HiddenMass(NamedTuple):
    """What the empty bins of the rows with weight and counts could be hiding; see smoothing.py."""

    total: float  # weighted
    weight: float
    largest: float
    min_share: float  # the smallest positive one

    def merge(self, other: "HiddenMass") -> "HiddenMass":
        return HiddenMass(
            self.total + other.total,
            self.weight + other.weight,
            max(self.largest, other.largest),
            min(self.min_share, other.min_share),
        )
