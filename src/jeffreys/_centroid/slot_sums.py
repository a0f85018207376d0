"""The sums that an accumulator keeps. Rows can leave them again, and their weights can decay."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jeffreys import _backend
from jeffreys._data import Dataset, Preprocessing, RowBlock, SparseBlock
from jeffreys._sums.groups import GroupSums, sorted_by_group, two_sum
from jeffreys._utils.floating import SMALLEST
from jeffreys._utils.threads import cut
from jeffreys._utils.types import Array, Floats, Steps

# These are shares of all the weight that was ever subtracted from a group. Sums in two parts leave
# far less error than the first. Batches that were cut differently, or weights that decayed for
# thousands of steps, leave less than the second.
EXACT_ROUNDING = 1e-27
ROUNDING = 1e-12
# Sums that no rows could have are an error only if they are this far off. Rows that came back as
# float32 are nearer.
TOLERANCE = 1e-6
MAX_LOST_SHARE = 1e-9  # of a group's weight. Rows that hold more are never taken for rounding
SUBTRACTED_VALUES = 2**15  # at a time, so that the temporary arrays stay in the cache
MIN_EXPONENT = -1074  # below it, a weight that decays is 0 in float64


@dataclass
class SlotSums:
    """For each slot, [sum w y | sum w log y | empty | sum w] = (high + low) * 2**exponent.

    These are like GroupSums, but the log of an empty bin counts as 0, since -inf could not be
    subtracted. `empty` has the weight of the rows that leave each bin empty. Its columns are left
    out until there is such a row.
    """

    d: int
    high: Floats
    low: Floats
    exponent: Array
    subtracted: Floats  # log2 of the weight that has left each slot, which bounds its rounding
    has_decayed: bool = False

    @classmethod
    def zeros(cls, k: int, d: int, width: int | None = None) -> "SlotSums":
        shape = k, width or 2 * d + 1
        exponent = np.zeros((k, 1), np.int64)
        return cls(d, np.zeros(shape), np.zeros(shape), exponent, np.full(k, -np.inf))

    @classmethod
    def restored(cls, fields: dict[str, Any]) -> "SlotSums":
        """Return sums with these fields. Arrays from a pickle may be unaligned or read-only."""
        sums = cls(**fields)
        sums.high = np.require(sums.high, np.float64, ["C", "A", "W"])
        sums.low = np.require(sums.low, np.float64, ["C", "A", "W"])
        sums.exponent = np.require(sums.exponent, np.int64, ["C", "A", "W"])
        sums.subtracted = np.require(sums.subtracted, np.float64, ["C", "A", "W"])
        return sums

    @classmethod
    def of_groups(cls, sums: GroupSums, dataset: Dataset) -> "SlotSums":
        """Take over the sums of this dataset's groups. Its rows are read again for mixed bins."""
        k = len(sums.high)
        running = cls(sums.d, sums.high, sums.low, sums.exponent, np.full(k, -np.inf))
        if sums.high.min(initial=0) > -np.inf:
            return running
        running.track_empty_bins()
        running._make_empty(np.isneginf(running.high[:, running._logs]) & (running._values() == 0))
        mixed = sums.mixed_bins()
        if mixed.any():
            groups = np.flatnonzero(mixed.any(axis=1))
            shared = sums.weights_alone(), groups
            size = len(groups) * sums.d
            both: Floats = dataset.reduce(_finite_sums, np.add, *shared, result_size=size)
            logs, empty = both
            weights = running.high[groups, -1:]
            running.high[:, running._logs][mixed] = (logs * weights)[mixed[groups]]
            empty = np.maximum(empty * weights, SMALLEST)
            running.high[:, running._empty][mixed] = empty[mixed[groups]]
        return running

    @property
    def size(self) -> int:
        return len(self.high)

    @property
    def _logs(self) -> slice:
        return slice(self.d, 2 * self.d)

    @property
    def _empty(self) -> slice:
        return slice(2 * self.d, -1)

    @property
    def tracks_empty_bins(self) -> bool:
        return bool(self.high.shape[1] > 2 * self.d + 1)

    def track_empty_bins(self) -> None:
        if not self.tracks_empty_bins:
            zeros = np.zeros((self.size, self.d))
            high = np.hstack([self.high[:, :-1], zeros, self.high[:, -1:]])
            low = np.hstack([self.low[:, :-1], zeros, self.low[:, -1:]])
            self.high, self.low = high, low

    def take(self, slots: Array | slice) -> "SlotSums":
        """Return a copy of these slots, or a view if they are a slice."""
        arrays = self.high[slots], self.low[slots], self.exponent[slots], self.subtracted[slots]
        return SlotSums(self.d, *arrays, self.has_decayed)

    def put(self, slots: Array | slice, other: "SlotSums") -> None:
        self._match(other)
        self.high[slots] = other.high
        self.low[slots] = other.low
        self.exponent[slots] = other.exponent
        self.subtracted[slots] = other.subtracted

    def clear(self, slots: Array) -> None:
        self.high[slots] = 0
        self.low[slots] = 0
        self.exponent[slots] = 0
        self.subtracted[slots] = -np.inf

    def grown(self, k: int, used: int) -> "SlotSums":
        """Return k slots, of which the first `used` are copies of these."""
        larger = SlotSums.zeros(k, self.d, self.high.shape[1])
        larger.put(slice(used), self.take(slice(used)))
        return larger

    def with_bins(self, order: Array) -> "SlotSums":
        starts = np.arange(0, self.high.shape[1] - 1, self.d)
        columns = np.append(starts[:, None] + order, -1)
        high = self.high.take(columns, axis=1)
        low = self.low.take(columns, axis=1)
        return SlotSums(self.d, high, low, self.exponent, self.subtracted, self.has_decayed)

    def _match(self, other: "SlotSums") -> None:
        if self.tracks_empty_bins or other.tracks_empty_bins:
            self.track_empty_bins()
            other.track_empty_bins()
        self.has_decayed |= other.has_decayed

    # Arithmetic

    def absorb_array(self, X: Array, steps: Steps) -> bool:
        """As `absorb`, for rows of equal weight that all go to the first slot."""
        if _backend.name == "python":
            return False
        return _backend.sums.absorb(X, steps, None, None, None, None, self)

    def absorb(self, rows: RowBlock, slots: Array) -> bool:
        """Add ordinary rows one by one to the slots of their labels.

        Of any other rows, return False and change nothing.
        """
        if _backend.name == "python":
            return False
        X = rows.in_row_major_order().raw()
        order, starts = sorted_by_group(rows, len(slots))
        return _backend.sums.absorb(X, rows.preprocessing, rows.weights, order, starts, slots, self)

    def add(self, slots: Array, other: "SlotSums") -> None:
        self._match(other)
        _backend.sums.add_sums(self, slots, other, self.d)
        if other.subtracted.max(initial=-np.inf) > -np.inf:
            self.subtracted[slots] = np.logaddexp2(self.subtracted[slots], other.subtracted)

    def multiply(self, factor: float, used: int) -> None:
        """Multiply the weights of the first `used` slots by a factor that is not negative."""
        sums = self.take(slice(used))
        mantissa, exponent = math.frexp(factor)
        # The stored weights stay just below 1, however often they decay.
        shifts = np.frexp(sums.high[:, -1:] * mantissa)[1]
        factors = np.ldexp(mantissa, -shifts)
        sums.high *= factors
        sums.low *= factors
        sums.exponent += shifts + exponent
        sums.subtracted += np.log2(factor)
        has_vanished = (sums.exponent[:, 0] <= MIN_EXPONENT) | (factor == 0)
        sums.clear(np.flatnonzero(has_vanished))
        self.has_decayed |= mantissa != 0.5  # a power of 2 rounds nothing

    def subtract(self, other: "SlotSums", steps: Preprocessing) -> Array:
        """Subtract slot by slot in place, and mark the slots whose sums no rows could have.

        Every slot of `other` must have weight. A slot that has none left is cleared.
        """
        self._match(other)
        spans = (slice(*span) for span in cut(self.size, SUBTRACTED_VALUES / self.high.shape[1]))
        return np.concatenate(
            [self.take(span)._subtract(other.take(span), steps) for span in spans]
        )

    def _subtract(self, other: "SlotSums", steps: Preprocessing) -> Array:
        # The sizes of the sums for a unit of weight, which their rounding errors follow.
        sizes = np.abs(other._per_weight()) + np.nan_to_num(np.abs(self._per_weight()))
        sizes[:, : self.d] = sizes[:, : self.d].max(axis=1, keepdims=True)
        sizes[:, self.d :] += 1
        log_weights = np.log2(other.high[:, -1]) + other.exponent[:, 0]
        subtracted = np.logaddexp2(other.subtracted, log_weights)
        negated = SlotSums(self.d, -other.high, -other.low, other.exponent, subtracted)
        self.add(np.arange(self.size, dtype=np.int64), negated)
        self.high[:], self.low[:] = two_sum(self.high, self.low)

        weights = self.high[:, -1:].copy()
        just_left = np.exp2(log_weights[:, None] - self.exponent)
        ever_left = np.exp2(self.subtracted[:, None] - self.exponent)
        noise = ROUNDING * ever_left
        is_gone = weights <= (noise if self.has_decayed else EXACT_ROUNDING * ever_left)
        is_gone = is_gone[:, 0]
        has_leftovers = (np.abs(self.high) > (noise + TOLERANCE * just_left) * sizes).any(axis=1)
        has_leftovers |= (weights < -noise)[:, 0]

        value_noise = np.minimum(noise / weights, TOLERANCE) * sizes[:, :1]
        is_impossible = self._settle_empty_bins(noise, value_noise)
        is_impossible |= self._settle_values(value_noise, steps)
        self.clear(np.flatnonzero(is_gone))
        shifts = np.frexp(self.high[:, -1:])[1]
        factors = np.ldexp(1.0, -shifts)
        self.high *= factors
        self.low *= factors
        self.exponent += shifts
        return np.where(is_gone, has_leftovers, is_impossible)

    def _settle_empty_bins(self, noise: Floats, value_noise: Floats) -> Array:
        """Find the bins that no row or every row now leaves empty. Mark the impossible slots."""
        if not self.tracks_empty_bins:
            return np.zeros(self.size, bool)
        weights = self.high[:, -1:]
        empty = self.high[:, self._empty]
        lost = np.minimum(noise, MAX_LOST_SHARE * weights)
        in_none = empty <= lost
        in_all = empty >= weights - lost
        is_impossible = (empty < -noise) | (empty > weights + noise)
        is_impossible |= in_all & (np.abs(self._values()) > value_noise * weights)
        empty[in_none] = 0
        self.low[:, self._empty][in_none] = 0
        self._make_empty(in_all)
        return np.asarray(is_impossible.any(axis=1))

    def _settle_values(self, value_noise: Floats, steps: Preprocessing) -> Array:
        """Restore sums of tiny values that rounding has swamped. Mark the impossible slots."""
        means = self._per_weight()
        a = means[:, : self.d]
        m = means[:, self._logs]
        # Over the rows that use a bin, its mean is at least its geometric mean.
        used = 1 - means[:, self._empty] if self.tracks_empty_bins else 1
        least = np.where(used > 0, used * np.exp(m / used), 0.0)
        is_low = a < least * (1 - TOLERANCE)
        is_impossible = np.asarray((is_low & (a + value_noise < least)).any(axis=1))
        if steps.normalize:
            is_impossible |= np.abs(a.sum(axis=1) - 1) > TOLERANCE
        if steps.normalize and steps.smoothing:
            spread = 1 / self.d if steps.background is None else steps.background
            is_impossible |= (m < np.log(steps.smoothing * spread) - TOLERANCE).any(axis=1)
        self._values()[is_low] = (least * self.high[:, -1:])[is_low]
        self.low[:, : self.d][is_low] = 0
        return is_impossible

    def _make_empty(self, bins: Array) -> None:
        """Record that every row of a slot leaves its marked bins empty."""
        for part in self.high, self.low:
            part[:, : self.d][bins] = 0
            part[:, self._logs][bins] = 0
            np.copyto(part[:, self._empty], part[:, -1:], where=bins)

    # Results

    def _values(self) -> Floats:
        return self.high[:, : self.d]

    def _per_weight(self) -> Floats:
        sums = self.high + self.low
        sums /= sums[:, -1:].copy()
        return np.asarray(sums)

    def has_weight(self, slots: Array) -> Array:
        return np.asarray(self.high[slots, -1] > 0)

    def occupied_bins(self) -> Array:
        """Mark the bins that some row uses."""
        return self._values() > 0

    def empty_bins(self) -> Array:
        """Mark the bins that some row leaves empty."""
        if not self.tracks_empty_bins:
            return np.zeros((self.size, self.d), bool)
        return self.high[:, self._empty] > 0

    def means(self, slots: Array) -> tuple[Floats, Floats]:
        """Return the means and the mean logs of these slots, or NaN where one has no weight."""
        a = np.empty((len(slots), self.d))
        m = np.empty((len(slots), self.d))
        _backend.sums.means_of_sums(self, slots, a, m)
        return a, m


def _finite_sums(rows: RowBlock, weights: GroupSums, groups: Array) -> Floats:
    """Return these groups' mean logs, with 0 for an empty bin, and the shares of empty ones."""
    from scipy import sparse

    labels = np.asarray(rows.labels)
    counted = np.isin(labels, groups) & rows.has_weight()
    if rows.preprocessing.needs_counts:
        counted &= ~rows.is_blank()
    part = rows[np.flatnonzero(counted)]
    csr = SparseBlock.as_given(part).with_preprocessing(part.preprocessing).csr
    places = groups.searchsorted(labels[counted]), np.arange(part.n)
    shares: Any = sparse.csr_array((weights.shares(part), places), shape=(len(groups), part.n))

    def stored_sums(values: Floats) -> Floats:
        matrix = sparse.csr_array((values, csr.bins, csr.starts), shape=(part.n, part.d))
        return np.asarray((shares @ matrix).toarray())

    # A row is a floor plus a sparse vector, and so are its logs. With no floor, it has empty bins.
    has_floor = csr.summaries[:, 0] > 0
    logs = stored_sums(csr.logs) + (shares @ csr.summaries[:, 1])[:, None]
    if csr.background is not None:
        logs += np.outer(shares @ has_floor, np.log(csr.background))
    lost = part.lost_logs()
    if lost is not None:
        logs -= shares @ lost
    bare_values = np.repeat(~has_floor, np.diff(csr.starts)).astype(float)
    empty = (shares @ ~has_floor)[:, None] - stored_sums(bare_values)
    return np.array([logs, empty])
