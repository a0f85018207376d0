"""A block of rows, the steps that prepare them, and what a scan learns of them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from jeffreys._utils.checks import check_number
from jeffreys._utils.errors import DataError, NoCountsError, Place
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats, Input, Labels, Smoothing

StoredAuto: TypeAlias = tuple[Floats, float] | None

BLOCK_VALUES = 2**21  # a few milliseconds of work
SMALL_BLOCK_VALUES = 2**16  # half a megabyte as float64, so temporary arrays stay small
# These bound the scratch arrays of a window, and the part of a memory map that must be at hand.
WINDOW_VALUES = 2**26
MAX_WINDOW_ROWS = 2**19
# Rows with a greater share of empty bins, such as word counts, are too unlike each other for one
# of them to be a seed, and too uneven for even smoothing.
MOSTLY_EMPTY = 0.9
MAX_PSEUDOCOUNT = 1e290  # below this, adding it to the largest float cannot overflow
SHRINK = 2.0**-64  # makes any row's total finite and, as a power of 2, changes no frequency


class AutoSmoothing(NamedTuple):
    """What smoothing="auto" keeps of a fit, to tell whether a new row needs more smoothing."""

    mean: Floats  # of the normalized rows. It is positive
    largest: float  # the most mass that the empty bins of one row could be hiding


class Preprocessing(NamedTuple):
    """The three steps that prepare a row, in their order, and where smoothing spreads its share."""

    pseudocount: float
    smoothing: float
    normalize: bool
    background: Floats | None = None  # positive, with a sum of 1; None is even
    # A block of new rows may have a value for each row, none of which is below `smoothing`.
    row_smoothing: Floats | None = None
    auto: AutoSmoothing | None = None
    input: Input = "histograms"  # how new rows are to be read. A block's own dtype says how it is

    def stored(self) -> dict[str, Any]:
        """Return the five settings that users know, by name."""
        return dict(zip(self._fields[:4], self[:4], strict=True), input=self.input)

    @property
    def smooths(self) -> bool:
        return bool(self.smoothing) or self.row_smoothing is not None

    @property
    def changes_rows(self) -> bool:
        return bool(self.pseudocount or self.smooths or self.normalize)

    @property
    def needs_counts(self) -> bool:
        """Whether a row of zeros has no frequencies, and so must be left out or refused."""
        return self.normalize and not self.pseudocount


RAW = Preprocessing(0.0, 0.0, False)


def check_smoothing(value: Any) -> Smoothing:
    if not isinstance(value, str):
        return check_number(value, "smoothing", below=1)
    if value != "auto":
        raise ValueError(f"smoothing must be 'auto' or a number in [0, 1); got {value!r}")
    return "auto"


def check_pseudocount(value: Any) -> float:
    return check_number(value, "pseudocount", below=MAX_PSEUDOCOUNT)


def stored_auto(steps: Preprocessing) -> StoredAuto:
    """Return plain values, since a pickle must name no private class."""
    return None if steps.auto is None else (steps.auto.mean, steps.auto.largest)


def restored_auto(stored: StoredAuto) -> AutoSmoothing | None:
    return None if stored is None else AutoSmoothing(*stored)


class RowStats(NamedTuple):
    """The counts cover the rows with weight, as given. The rest is after the pseudocount."""

    d: int
    rows: int
    empty_bins: int
    min_share: float  # of a value in its row's total, among the rows that have one
    min_total: float
    max_total: float
    min_weight: float  # of the rows that have one
    max_weight: float

    def merge(self, other: "RowStats") -> "RowStats":
        return RowStats(
            self.d,
            self.rows + other.rows,
            self.empty_bins + other.empty_bins,
            min(self.min_share, other.min_share),
            min(self.min_total, other.min_total),
            max(self.max_total, other.max_total),
            min(self.min_weight, other.min_weight),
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


class GroupMeans(NamedTuple):
    """The weighted means of k groups of rows. They are 0 for a group that has no weight."""

    a: Floats  # (k, d)
    m: Floats  # (k, d): of the logs, or else of the roots
    weights: Floats  # (k, 2): each group's, and what rounding dropped from it
    has_empty_bins: bool  # some of m is -inf

    @staticmethod
    def room(k: int, d: int) -> tuple[Floats, Floats, Floats]:
        """Return the three arrays for a kernel to fill."""
        return np.empty((k, d)), np.empty((k, d)), np.empty((k, 2))


class RowBlock(ABC):
    """Histograms in this process, with the preprocessing that prepares them.

    For error messages, `start` is the first row's number in the user's input, and `row_shape` is
    the shape of that input without its bins, if it is a batch. `given_bins` has each bin's number
    there, if they have been reordered.
    """

    n: int
    d: int
    dtype: np.dtype[Any]
    preprocessing: Preprocessing
    name: str
    weights: Floats | None = None
    labels: Labels | None = None
    row_shape: tuple[int, ...] = ()
    start: int = 0
    given_bins: Array | None = None

    @property
    @abstractmethod
    def row_cost(self) -> float:
        """The values that a pass reads in an average row."""

    @property
    def stays_sparse(self) -> bool:
        """Whether the kernels take the prepared rows as CSR."""
        return False

    @property
    def is_quick_to_pick(self) -> bool:
        """Whether to read the rows in a random order costs about as much as in their own."""
        return True

    def in_row_major_order(self) -> Self:
        """Return these rows, copied if the bins of one are not side by side in memory."""
        return self

    def as_dense(self) -> "RowBlock":
        """Return these rows as dense ones, with the same steps, weights and labels."""
        return self

    @abstractmethod
    def _select(self, rows: slice | Array) -> Self: ...

    @abstractmethod
    def with_bins(self, order: Array) -> Self:
        """Return a copy whose bin i is this one's bin order[i], or empty where that is -1.

        Set the preprocessing after it.
        """

    @abstractmethod
    def is_blank(self) -> Array:
        """Mark the rows that have no counts, as given."""

    @abstractmethod
    def totals(self) -> Floats:
        """Return each row's sum, as given. It may overflow."""

    @abstractmethod
    def frequencies(self) -> Any:
        """Return `matrix` in float64, with each row over its total. A blank row stays 0."""

    @abstractmethod
    def scan(self, pseudocount: float) -> RowStats:
        """Check the values, and measure them after `pseudocount`."""

    @abstractmethod
    def share_sums(self) -> Floats:
        """Return the weighted sum of the `frequencies`."""

    @abstractmethod
    def hidden_mass(self, mean: Floats, masses: Floats | None) -> HiddenMass:
        """Measure what the empty bins could be hiding, and write each row's mass to `masses`."""

    @abstractmethod
    def kept(self) -> Self:
        """Return unprepared rows that edits of the input cannot reach. A memory map stays one."""

    @abstractmethod
    def matrix(self) -> Any:
        """Return the histograms, unprepared, as an array of plain numbers or as SciPy's CSR."""

    @abstractmethod
    def raw(self) -> Array:
        """Return the rows as a dense array, unprepared. Only kernels can read every type of it."""

    @abstractmethod
    def prepared(self) -> Floats:
        """Return the prepared rows as a new dense array."""

    @abstractmethod
    def first_underflow(self) -> Place | None:
        """Say where a positive value of a row with weight first becomes 0 once prepared."""

    @abstractmethod
    def means(self, order: Labels | None, starts: Labels, roots: bool) -> GroupMeans:
        """Check and average groups of rows. Group j is order[starts[j]:starts[j + 1]].

        Without `order`, the rows stand in place. The weights of a group must have a finite sum.
        """

    @abstractmethod
    def move(
        self, old: Labels | None, new: Labels, only: Array | None, sums: Floats, roots: bool
    ) -> Array:
        """Move rows between the sums of clusters; see `ClusterSums.move`."""

    @abstractmethod
    def divergences_to(self, centers: Floats, labels: Labels, metric: str) -> Floats:
        """Return the divergence from each prepared row to the center that its label names."""

    def dense(self) -> Array:
        """Return the histograms, unprepared, as a dense array of plain numbers."""
        return self.raw()

    def lost_logs(self) -> Floats | None:
        """Return by how much the log of each prepared value is too high, or None if none is.

        That happens where the share of a logit underflows.
        """
        return None

    def replace(self, **changes: object) -> Self:
        rows = object.__new__(type(self))
        rows.__dict__.update(self.__dict__, **changes)
        return rows

    def with_preprocessing(self, preprocessing: Preprocessing) -> Self:
        return self.replace(preprocessing=preprocessing)

    def weight_range(self) -> tuple[float, float]:
        """Return the least positive weight, and the greatest."""
        if self.weights is None:
            return 1.0, 1.0
        least = self.weights.min(initial=np.inf, where=self.weights > 0)
        return float(least), float(self.weights.max(initial=0))

    def unprepared(self) -> Self:
        """Return rows that need serve only what reads them as given."""
        return self.for_one_pass(RAW)

    def for_one_pass(self, preprocessing: Preprocessing) -> Self:
        """Return rows that need serve only `means`, `prepared` and what reads them as given."""
        return self.with_preprocessing(preprocessing)

    def __getitem__(self, which: slice | Array) -> Self:
        rows = self._select(which)
        rows.weights = None if self.weights is None else self.weights[which]
        rows.labels = None if self.labels is None else self.labels[which]
        own = self.preprocessing.row_smoothing
        if own is not None:
            rows.preprocessing = self.preprocessing._replace(row_smoothing=own[which].copy())
        if isinstance(which, slice):
            rows.start = self.start + (which.start or 0)
        return rows

    def span(self, origin: int = 0) -> slice:
        """Return this block's place among rows that start at `origin`."""
        return slice(self.start - origin, self.start - origin + self.n)

    def blocks(self, max_rows: float) -> list[Self]:
        if self.n <= max_rows:
            return [self]
        return [self[start:stop] for start, stop in cut(self.n, max_rows)]

    def windows(self) -> list[Self]:
        """Return large blocks, for a kernel that reads the rows of each out of order."""
        return self.blocks(min(WINDOW_VALUES / self.row_cost, MAX_WINDOW_ROWS))

    def small_blocks(self) -> Iterator[Self]:
        """Yield blocks that are small even as dense arrays."""
        return (self[start:stop] for start, stop in cut(self.n, SMALL_BLOCK_VALUES / self.d))

    def has_weight(self) -> Array:
        return np.ones(self.n, bool) if self.weights is None else self.weights > 0

    def without_blank_rows(self) -> Self:
        """Give the rows with no counts the weight 0, and the label 0 in place of -1."""
        weights = np.where(self.is_blank(), 0.0, 1.0 if self.weights is None else self.weights)
        labels = None if self.labels is None else np.maximum(self.labels, 0)
        return self.replace(weights=weights, labels=labels)

    def place(self, row: int, bin: int | None = None) -> Place:
        index: tuple[Any, ...] = (self.start + row,)
        if self.row_shape:
            index = np.unravel_index(index[0], self.row_shape)
        if bin is not None and self.given_bins is not None:
            bin = self.given_bins[bin] if self.given_bins[bin] >= 0 else None
        return Place.of_index(index, "row") if bin is None else Place.of_index((*index, bin))

    def no_counts_error(self, row: int) -> NoCountsError:
        return NoCountsError(
            self.name,
            "$argument has no counts in $place, so that row has no frequencies. "
            "Leave it out, or pass $a_pseudocount to make it uniform.",
            self.place(row),
        )

    def empty_bin_error(self, row: int, bin: int) -> DataError:
        remedy = "Pass $smoothing ('auto', or a share such as 0.1) or $a_pseudocount (such as 1)."
        if self.preprocessing.smoothing:
            remedy = "This row has no counts for smoothing to spread; pass $a_pseudocount."
        return DataError(
            self.name,
            "$argument has an empty bin at $place that is not empty in other rows, so the "
            f"Jeffreys divergence is infinite. {remedy}",
            self.place(row, bin),
        )


def joined_steps(pieces: Sequence[RowBlock]) -> Preprocessing:
    """Return the preprocessing of pieces of one block, once they are stacked."""
    steps = pieces[0].preprocessing
    if steps.row_smoothing is None:
        return steps
    own = [np.asarray(piece.preprocessing.row_smoothing) for piece in pieces]
    return steps._replace(row_smoothing=np.concatenate(own))
