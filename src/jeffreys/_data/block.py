"""What every block of rows can do, whether it is dense or sparse."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np

from jeffreys._data.errors import DataError, NoCountsError, Place
from jeffreys._data.preprocessing import RAW, Preprocessing
from jeffreys._data.stats import HiddenMass, RowStats
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats, Labels

BLOCK_VALUES = 2**21  # a few milliseconds of work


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
        """Return the rows, unprepared, as an array or as SciPy's CSR."""

    @abstractmethod
    def raw(self) -> Array:
        """Return the rows as a dense array, unprepared."""

    @abstractmethod
    def prepared(self) -> Floats:
        """Return the prepared rows as a new dense array."""

    @abstractmethod
    def first_underflow(self) -> Place | None:
        """Say where a positive value of a row with weight first becomes 0 once prepared."""

    @abstractmethod
    def means(
        self, order: Array | None, starts: Array, a: Floats, m: Floats, w: Floats, roots: bool
    ) -> None:
        """Check the rows, and write each group's mean, mean log (or root) and weight."""

    @abstractmethod
    def move(self, numbers: Array, old: Labels, new: Labels, sums: Floats, roots: bool) -> None:
        """Move the rows with these numbers, which have weight, between the sums of clusters."""

    @abstractmethod
    def divergences_to(self, centers: Floats, labels: Labels, metric: str) -> Floats:
        """Return the divergence from each prepared row to the center that its label names."""

    def replace(self, **changes: object) -> Self:
        rows = object.__new__(type(self))
        rows.__dict__.update(self.__dict__, **changes)
        return rows

    def with_preprocessing(self, preprocessing: Preprocessing) -> Self:
        return self.replace(preprocessing=preprocessing)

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
        if (own := self.preprocessing.row_smoothing) is not None:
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

    def small_blocks(self) -> Iterator[Self]:
        """Yield blocks that are small even as dense arrays."""
        return (self[start:stop] for start, stop in cut(self.n, 2**16 / self.d))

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
