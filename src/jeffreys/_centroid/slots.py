"""Which row of an accumulator's sums each key has."""

from collections.abc import Sequence
from itertools import count, repeat
from typing import Any

import numpy as np

from jeffreys._data import Keys
from jeffreys._utils.types import Array

MIN_CACHED_KEYS = 256  # in a batch. The dictionary alone is quicker for fewer
PLACES_PER_SLOT = 4  # at least, in the cache. Then only about one key in ten loses its place
GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)  # times 2**64, for Fibonacci hashing


class KeySlots:
    """Keys in the order of their arrival. The slot of one that leaves goes to a later one.

    So no sums ever move, and a change costs nothing for the keys that it does not name.
    """

    def __init__(self, keys: Sequence[Any] = ()) -> None:
        self._slots = dict(zip(keys, count()))
        self._free: list[int] = []
        self._cache = _IntegerCache(0)
        self.size = len(self._slots)  # the slots that were ever in use

    def keys(self) -> list[Any]:
        return list(self._slots)

    def slots(self) -> Array:
        return np.fromiter(self._slots.values(), np.int64, len(self._slots))

    def claim(self, keys: Keys) -> Array:
        """Return the slots of the keys. Those that are new get one."""
        if keys.integers is None or len(keys.integers) < MIN_CACHED_KEYS:
            return self._claim(keys.values)
        slots = self._cache.find(keys.integers)
        missed = np.flatnonzero(slots < 0)
        slots[missed] = self._claim(keys.integers[missed].tolist())
        if self.size > self._cache.size:
            self._cache = self._cache.grown(self.size)
        self._cache.put(keys.integers[missed], slots[missed])
        return slots

    def _claim(self, keys: list[Any]) -> Array:
        slots = np.fromiter(map(self._slots.get, keys, repeat(-1)), np.int64, len(keys))
        new = np.flatnonzero(slots < 0).tolist()
        kept = max(len(self._free) - len(new), 0)
        given = self._free[kept:]
        del self._free[kept:]
        first = self.size
        self.size += len(new) - len(given)
        given += range(first, self.size)
        slots[new] = given
        self._slots.update(zip(map(keys.__getitem__, new), given, strict=True))
        return slots

    def release(self, keys: list[Any], marked: Array) -> None:
        """Forget the marked keys, whose sums must be 0."""
        freed = [self._slots.pop(keys[place]) for place in np.flatnonzero(marked).tolist()]
        if freed:
            self._cache.forget(np.array(freed))
            self._free += freed


class _IntegerCache:
    """The slots of most integer keys, in arrays that are looked up ten times as fast as a dict.

    Each key has one place, which goes to the last key that asked for it.
    """

    def __init__(self, size: int) -> None:
        self.size = 1 << size.bit_length()  # slots
        self._keys = np.zeros(self.size, np.int64)  # by slot
        self._has_key = np.zeros(self.size, bool)
        self._slots = np.zeros(PLACES_PER_SLOT * self.size, np.int64)  # by place

    def _places(self, keys: Array) -> Array:
        unused_bits = 65 - len(self._slots).bit_length()
        return (keys.view(np.uint64) * GOLDEN_RATIO >> np.uint64(unused_bits)).view(np.int64)

    def find(self, keys: Array) -> Array:
        """Return the slot of each key, or -1."""
        slots = self._slots[self._places(keys)]
        return np.where(self._has_key[slots] & (self._keys[slots] == keys), slots, -1)

    def put(self, keys: Array, slots: Array) -> None:
        self._keys[slots] = keys
        self._has_key[slots] = True
        self._slots[self._places(keys)] = slots

    def forget(self, slots: Array) -> None:
        self._has_key[slots[slots < self.size]] = False

    def grown(self, size: int) -> "_IntegerCache":
        larger = _IntegerCache(size)
        slots = np.flatnonzero(self._has_key)
        larger.put(self._keys[slots], slots)
        return larger
