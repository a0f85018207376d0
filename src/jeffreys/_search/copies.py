"""Rows with many copies. Those tie with each other, so a search would settle every one exactly."""

from typing import NamedTuple, Self

import numpy as np

from jeffreys._data import RowBlock
from jeffreys._utils.threads import Pool, cut
from jeffreys._utils.types import Array, Floats, Labels

MIN_COPIES = 32
SAMPLE, MIN_IN_SAMPLE = 2048, 3  # the rows are all looked at if so many of a sample are alike


class Copies(NamedTuple):
    """Of each set of copies only the first, its *leader*, is searched. Rows count from 0."""

    searched: Labels  # rising
    leaders: Labels  # rising
    starts: Array  # of each leader's set, in `members`
    members: Labels  # rising within a set, from its leader on

    @classmethod
    def of_rows(cls, rows: RowBlock, pool: Pool) -> Self | None:
        rows, center = rows.replace(start=0), np.sqrt(np.arange(2.0, rows.d + 2))[None] % 1

        def marks(block: RowBlock) -> Floats:
            """Copies have the same divergence to any center, and other rows hardly ever. This one
            is the cheapest, and is always finite.
            """
            return block.divergences_to(center, np.zeros(block.n, np.int32), "hellinger")

        some = rows[np.arange(0, rows.n, rows.n // SAMPLE + 1)]
        if np.unique(marks(some), return_counts=True)[1].max() < MIN_IN_SAMPLE:
            return None
        every = np.concatenate(list(pool.map(marks, rows.blocks(2**21 / rows.row_cost))))
        ordered = np.sort(every)
        common = np.unique(ordered[MIN_COPIES:][ordered[MIN_COPIES:] == ordered[:-MIN_COPIES]])
        if not len(common):
            return None
        suspects = np.flatnonzero(common.take(common.searchsorted(every), mode="clip") == every)
        _, firsts, sets = np.unique(every[suspects], return_index=True, return_inverse=True)
        leaders = suspects[firsts][sets]

        def compare(span: tuple[int, int]) -> Array:
            return _are_equal(rows[suspects[slice(*span)]], rows[leaders[slice(*span)]])

        equal = np.concatenate(list(pool.map(compare, cut(len(suspects), 2**17 / rows.row_cost))))
        members, leaders = suspects[equal], leaders[equal]
        searched = np.delete(np.arange(rows.n, dtype=np.int32), members[members != leaders])
        members = members[np.argsort(leaders, kind="stable")].astype(np.int32)
        leaders, sizes = np.unique(leaders, return_counts=True)
        return cls(searched, leaders.astype(np.int32), np.append(0, sizes.cumsum()), members)

    def restored(self, values: Floats, indices: Array, count: int) -> tuple[Floats, Array]:
        """Return the `count` nearest of all the rows, from the nearest of those searched."""
        sets = self.leaders.searchsorted(indices).clip(max=len(self.leaders) - 1)
        leads, width = self.leaders[sets] == indices, values.shape[1]
        if width == count:
            hit = np.flatnonzero(leads.any(axis=1))
            all_values, all_indices = values, indices
        else:
            hit = np.arange(len(values))
            all_values, all_indices = (
                np.empty((len(hit), count)),
                np.empty((len(hit), count), np.intp),
            )
        for first, last in cut(len(hit), 2**18 / count) if len(hit) else ():
            own = hit[first:last]
            sizes = np.where(leads[own], np.diff(self.starts)[sets[own]], 1)
            # No set gives more than there is room for after the rows that are strictly nearer.
            rises = np.ones(sizes.shape, bool)
            rises[:, 1:] = values[own, 1:] > values[own, :-1]
            nearer = np.maximum.accumulate((sizes.cumsum(axis=1) - sizes) * rises, axis=1)
            sizes = np.clip(count - nearer, 0, sizes)
            cells = np.repeat(np.arange(sizes.size), sizes.ravel())
            ranks = np.arange(len(cells)) - (sizes.cumsum() - sizes.ravel())[cells]
            copies = self.members.take(self.starts[sets[own].ravel()[cells]] + ranks)
            numbers = np.where(leads[own].ravel()[cells], copies, indices[own].ravel()[cells])
            found = values[own].ravel()[cells]
            order, totals = np.lexsort([numbers, found, cells // width]), sizes.sum(axis=1)
            best = order[(totals.cumsum() - totals)[:, None] + np.arange(count)]
            all_values[own], all_indices[own] = found[best], numbers[best]
        return all_values, all_indices


def _are_equal(rows: RowBlock, others: RowBlock) -> Array:
    if rows.stays_sparse:
        return np.asarray(np.diff((rows.matrix() != others.matrix()).indptr) == 0)
    return np.asarray((rows.prepared() == others.prepared()).all(axis=1))


def fingerprints(rows: RowBlock) -> Array:
    """Hash each row as it was given to 64 bits, in the same way however it is stored."""
    keys, prints = _mixed(np.arange(1, rows.d + 1, dtype=np.uint64)), []
    for part in rows.blocks(2**17 / rows.row_cost):
        if isinstance(X := part.matrix(), np.ndarray):
            prints.append(_hashed(X, keys).sum(axis=1))
        else:
            ends = np.cumsum(np.append(np.uint64(0), _hashed(X.data, keys[X.indices])))
            prints.append(np.diff(ends[X.indptr]))
    return np.concatenate(prints)


def _hashed(values: Array, keys: Array) -> Array:
    """Hash each value together with its bin's key, so that no two pairs are related. 0 gives 0."""
    floats = np.add(values, 0.0, dtype=np.float64, casting="unsafe")
    return np.where(floats == 0, np.uint64(0), _mixed(floats.view(np.uint64) ^ keys))


def _mixed(bits: Array) -> Array:
    """Let every bit depend on all the others."""
    for _ in range(3):
        bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return np.asarray(bits ^ (bits >> np.uint64(29)))
