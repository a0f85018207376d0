"""Find the rows that are copies of each other, so that a search can skip all but the first.

Copies tie with each other, and each tie would cost the direct formula.
"""

from typing import NamedTuple, Self

import numpy as np

from jeffreys._data import BLOCK_VALUES, RowBlock
from jeffreys._utils.threads import Pool, cut
from jeffreys._utils.types import Array, Floats, Labels

MIN_COPIES = 32  # fewer copies of a row cause too few ties to be worth removing
# Most data has no copies, so all the rows are looked at only if a small sample has some alike.
SAMPLE_ROWS = 2048
MIN_ALIKE_IN_SAMPLE = 3
# Hashing, comparing and restoring make several temporary arrays. These limits keep them to a few
# megabytes each.
TEMPORARY_VALUES = 2**17
RESTORED_VALUES = 2**18


class Copies(NamedTuple):
    """Sets of equal rows. Only the first of each, its *leader*, is searched. Rows count from 0."""

    searched: Labels  # the leaders and the rows that are in no set, rising
    leaders: Labels  # rising
    starts: Array  # set i is members[starts[i] : starts[i + 1]]
    members: Labels  # rising within a set, from its leader on

    @classmethod
    def of_rows(cls, rows: RowBlock, pool: Pool) -> Self | None:
        """Return the sets, or None if no row has many copies."""
        rows = rows.replace(start=0)
        # Copies have the same divergence to any center, and other rows hardly ever do. So that
        # divergence serves as a key. Hellinger's is the cheapest, and is always finite.
        center = np.sqrt(np.arange(2.0, rows.d + 2))[None] % 1

        def keys_of(block: RowBlock) -> Floats:
            return block.divergences_to(center, np.zeros(block.n, np.int32), "hellinger")

        sample = rows[np.arange(0, rows.n, rows.n // SAMPLE_ROWS + 1)]
        _, counts = np.unique(keys_of(sample), return_counts=True)
        if counts.max() < MIN_ALIKE_IN_SAMPLE:
            return None

        keys = np.concatenate(list(pool.map(keys_of, rows.blocks(BLOCK_VALUES / rows.row_cost))))
        ordered = np.sort(keys)
        is_frequent = ordered[MIN_COPIES:] == ordered[:-MIN_COPIES]
        frequent = np.unique(ordered[MIN_COPIES:][is_frequent])
        if not len(frequent):
            return None

        # Equal keys prove nothing, so each candidate is compared with the first row of its key.
        candidates = np.flatnonzero(frequent.take(frequent.searchsorted(keys), mode="clip") == keys)
        _, firsts, sets = np.unique(keys[candidates], return_index=True, return_inverse=True)
        leaders = candidates[firsts][sets]

        def compare(span: tuple[int, int]) -> Array:
            return _are_equal(rows[candidates[slice(*span)]], rows[leaders[slice(*span)]])

        spans = cut(len(candidates), TEMPORARY_VALUES / rows.row_cost)
        equal = np.concatenate(list(pool.map(compare, spans)))
        members = candidates[equal]
        leaders = leaders[equal]

        searched = np.delete(np.arange(rows.n, dtype=np.int32), members[members != leaders])
        members = members[np.argsort(leaders, kind="stable")].astype(np.int32)
        leaders, sizes = np.unique(leaders, return_counts=True)
        return cls(searched, leaders.astype(np.int32), np.append(0, sizes.cumsum()), members)

    def restored(self, values: Floats, indices: Array, count: int) -> tuple[Floats, Array]:
        """Return the `count` nearest of all the rows, from the nearest of those searched.

        `values` and `indices` have a line for each query, nearest first. They may be overwritten.
        """
        sets = self.leaders.searchsorted(indices).clip(max=len(self.leaders) - 1)
        sets[self.leaders[sets] != indices] = -1
        if values.shape[1] == count:
            # A query that found no leader already has its answer.
            queries = np.flatnonzero((sets >= 0).any(axis=1))
            if not len(queries):
                return values, indices
            all_values, all_indices = values, indices
        else:
            # Fewer than `count` rows were searched, so every query needs copies.
            queries = np.arange(len(values))
            all_values = np.empty((len(values), count))
            all_indices = np.empty((len(values), count), np.intp)
        for first, last in cut(len(queries), RESTORED_VALUES / count):
            part = queries[first:last]
            found = self._with_copies(values[part], indices[part], sets[part], count)
            all_values[part], all_indices[part] = found
        return all_values, all_indices

    def _with_copies(
        self, values: Floats, indices: Array, sets: Array, count: int
    ) -> tuple[Floats, Array]:
        """Replace each leader by its set, and keep the `count` nearest rows of each query.

        `sets` has the set that each neighbor leads, or -1.
        """
        # A neighbor stands for all the rows of its set. But no more of them can be returned than
        # there is room for after the rows that are strictly nearer.
        sizes = np.where(sets >= 0, np.diff(self.starts)[sets], 1)
        rows_before = sizes.cumsum(axis=1) - sizes
        ends_tie = np.ones(sizes.shape, bool)
        ends_tie[:, 1:] = values[:, 1:] > values[:, :-1]
        rows_nearer = np.maximum.accumulate(rows_before * ends_tie, axis=1)
        sizes = np.clip(count - rows_nearer, 0, sizes)

        # List those rows as the candidates of all the queries, one query after another.
        neighbor = np.repeat(np.arange(sizes.size), sizes.ravel())
        place_in_set = np.arange(len(neighbor)) - (sizes.cumsum() - sizes.ravel())[neighbor]
        own_set = sets.ravel()[neighbor]
        copies = self.members.take(self.starts[own_set] + place_in_set, mode="clip")
        candidates = np.where(own_set >= 0, copies, indices.ravel()[neighbor])
        divergences = values.ravel()[neighbor]
        query = neighbor // values.shape[1]

        # Sort each query's candidates by divergence, with ties to the lowest index.
        order = np.lexsort([candidates, divergences, query])
        lengths = sizes.sum(axis=1)
        firsts = lengths.cumsum() - lengths
        nearest = order[firsts[:, None] + np.arange(count)]
        return divergences[nearest], candidates[nearest]


def fingerprints(rows: RowBlock) -> Array:
    """Hash each row as it was given to 64 bits, in the same way however it is stored."""
    keys = _mixed(np.arange(1, rows.d + 1, dtype=np.uint64))
    prints = []
    for part in rows.blocks(TEMPORARY_VALUES / rows.row_cost):
        X = part.matrix()
        if isinstance(X, np.ndarray):
            prints.append(_hashed(X, keys).sum(axis=1))
        else:
            ends = np.cumsum(np.append(np.uint64(0), _hashed(X.data, keys[X.indices])))
            prints.append(np.diff(ends[X.indptr]))
    return np.concatenate(prints)


def _are_equal(rows: RowBlock, others: RowBlock) -> Array:
    if rows.stays_sparse:
        return np.asarray(np.diff((rows.matrix() != others.matrix()).indptr) == 0)
    return np.asarray((rows.prepared() == others.prepared()).all(axis=1))


def _hashed(values: Array, keys: Array) -> Array:
    """Hash each value together with its bin's key, so that no two pairs are related. 0 gives 0."""
    floats = np.add(values, 0.0, dtype=np.float64, casting="unsafe")  # -0.0 becomes 0.0
    return np.where(floats == 0, np.uint64(0), _mixed(floats.view(np.uint64) ^ keys))


def _mixed(bits: Array) -> Array:
    """Let every bit depend on all the others."""
    for _ in range(3):
        bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return np.asarray(bits ^ (bits >> np.uint64(29)))
