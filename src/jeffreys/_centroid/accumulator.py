"""The centroids of rows that arrive in batches, and may leave again."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np

from jeffreys import _storage
from jeffreys._centroid.slot_sums import SlotSums
from jeffreys._centroid.slots import KeySlots
from jeffreys._data import (
    Dataset,
    DenseBlock,
    Keys,
    Labeled,
    Names,
    Preprocessing,
    as_input,
    bin_order,
    check_input,
    check_pseudocount,
    check_smoothing,
    count_groups,
    given_background,
    is_mean,
    read_dataset,
    read_groups,
    read_keys,
    unwrap,
)
from jeffreys._metrics import JEFFREYS
from jeffreys._metrics.jeffreys import EXACT_METHODS, FREQUENCY_METHODS, solve
from jeffreys._sums.grouping import renumbered, sum_groups
from jeffreys._utils.checks import check_choice, check_count, check_flag, check_number
from jeffreys._utils.containers import is_real
from jeffreys._utils.floating import cast, first_true, own_floating_point_in_methods, result_dtype
from jeffreys._utils.threads import Pool, thread_count
from jeffreys._utils.types import Array, Floats, Histograms, Input, Method

# A batch is added row by row if it has so few rows in all, or so few for each of its groups. More
# are quicker to add up by themselves first. Sparse rows are made dense, so they must be fewer.
FEW_ROWS = 64
FEW_ROWS_PER_GROUP = 8
FEW_SPARSE_ROWS_PER_GROUP = 2
GROWTH = 2  # of the room for keys when it is full, so that the copies cost little for each key
SMOOTHING_ADVICE = "Make the accumulator with smoothing > 0 or a pseudocount."


@own_floating_point_in_methods
class CentroidAccumulator:
    """Running sums from which the centroid of all rows so far can be solved at any time.

    It holds O(d) numbers a group, and can be pickled. Groups appear as the `keys` of their rows do.
    The result equals the one-shot centroid to 1e-13. Labeled bins are paired by label, and keep the
    order of the first batch that had labels.

    Accumulators with the same settings and bins are matched by key. ``a + b`` merges them, in any
    order. ``a - b`` takes the rows of b out of a, and ``a * 0.9`` multiplies every weight. A key
    with no weight left disappears. ``+=`` and ``-=`` work in place, and cost what b costs.

    Parameters
    ----------
    normalize : bool, default True
        Solve for the frequency centroid, or else for the positive one.
    smoothing : float, default 0
        See `smooth`. "auto" is refused, because one batch cannot settle it.
    pseudocount : float, default 0
        Added to every bin first.
    background : array_like of shape (d,), optional
        See `smooth`. "mean" is refused, as "auto" is.
    input : {"histograms", "logits"}, default "histograms"
        With "logits", each row stands for its softmax, and -inf is an empty bin.
    n_groups : int, optional
        Keep sums for this many groups. `update` then needs `labels`, and each result has a row
        for each group: NaN if it has no weight yet. Leave it out to give `update` keys.

    Examples
    --------
    >>> here = jeffreys.CentroidAccumulator().update([[1, 9]])
    >>> there = jeffreys.CentroidAccumulator().update([[8, 2]])
    >>> (here + there).centroid()
    array([0.424893, 0.575107])
    >>> monday = jeffreys.CentroidAccumulator().update([[1, 9], [5, 5]], keys=["ann", "bob"])
    >>> tuesday = jeffreys.CentroidAccumulator().update([[8, 2]], keys=["ann"])
    >>> window = monday + tuesday
    >>> window.keys, window.centroid().round(3).tolist()
    (['ann', 'bob'], [[0.425, 0.575], [0.5, 0.5]])
    >>> (window - monday).keys
    ['ann']
    """

    __array_ufunc__ = None  # so that a NumPy number on the left of * leaves the product to us

    def __init__(
        self,
        normalize: bool = True,
        smoothing: float = 0.0,
        pseudocount: float = 0.0,
        *,
        background: Any = None,
        input: Input = "histograms",
        n_groups: int | None = None,
    ) -> None:
        self._n_groups = None if n_groups is None else check_count(n_groups, "n_groups")
        share = check_smoothing(smoothing)
        if share == "auto":
            raise ValueError(
                "smoothing='auto' depends on all the rows and cannot be known from one batch; "
                "give the accumulator a number, such as smoothing=0.1"
            )
        if is_mean(background):
            raise ValueError(
                "background='mean' depends on all the rows and cannot be known from one batch; "
                "give the accumulator an array, such as the mean of a sample"
            )
        self._background_bins: Names | None = None
        if background is not None:
            given = unwrap(background, "background")
            background = given_background(given, None, None)
            self._background_bins = Names.restored(*Names.stored(given.bins), len(background))
        steps = check_pseudocount(pseudocount), share, check_flag(normalize, "normalize")
        self._preprocessing = Preprocessing(*steps, background, input=check_input(input))
        self._sums: SlotSums | None = None
        self._keys: KeySlots | None = None  # None until rows with keys arrive
        self._bins: Names | None = None
        self._dtype = np.dtype(np.float32)  # until a batch of another type arrives

    @property
    def normalize(self) -> bool:
        """The `normalize` that it was made with."""
        return self._preprocessing.normalize

    @property
    def smoothing(self) -> float:
        """The `smoothing` that it was made with."""
        return self._preprocessing.smoothing

    @property
    def pseudocount(self) -> float:
        """The `pseudocount` that it was made with."""
        return self._preprocessing.pseudocount

    @property
    def input(self) -> str:
        """The `input` that it was made with."""
        return self._preprocessing.input

    @property
    def n_groups(self) -> int | None:
        """The `n_groups` that it was made with."""
        return self._n_groups

    @property
    def keys(self) -> list[Any]:
        """The keys that have weight, in the order of their arrival and of the rows of results."""
        return list(range(self._n_groups or 0)) if self._keys is None else self._keys.keys()

    def _background(self, bins: Names | None) -> Labeled | None:
        """Return it with its labels. One that has none stands in the order of `bins`."""
        values = self._preprocessing.background
        return None if values is None else Labeled(values, self._background_bins or bins)

    def _steps_for(self, bins: Names | None, d: int | None) -> Preprocessing:
        given = self._background(self._bins)
        if given is None:
            return self._preprocessing
        return self._preprocessing._replace(background=given_background(given, bins, d))

    # Batches of rows

    def update(
        self,
        X: Histograms,
        weights: Any = None,
        *,
        keys: Any = None,
        labels: Any = None,
        n_threads: int | None = None,
    ) -> "CentroidAccumulator":
        """Add a batch of rows. A rejected batch changes nothing.

        Without keys, a batch is rejected if its empty bins would make J infinite. With keys it is
        taken, and `centroid` raises until those rows have been subtracted.

        Parameters
        ----------
        X : array_like of shape (n, d)
            One histogram a row.
        weights : array_like of shape (n,) or "totals", optional
            Non-negative. A row of weight 0 is as if absent. With "totals", each counts by its sum.
        keys : array_like of shape (n,), optional
            Each row's group: strings, integers of any size, tuples or categoricals. The rows of a
            table are tuples. Give keys with every batch or with none.
        labels : array_like of shape (n,), optional
            Each row's group, from 0 to n_groups - 1. A row with no counts may have -1.
        n_threads : int, optional
            By default, or if -1, the CPUs that this process may use. Results do not depend on it.

        Returns
        -------
        CentroidAccumulator
            This one.

        Examples
        --------
        >>> sums = jeffreys.CentroidAccumulator().update([[1, 9]]).update([[8, 2]], weights=[3])
        >>> sums.arithmetic_mean()
        array([0.625, 0.375])
        """
        self._check_grouping(keys is not None, labels is not None)
        if n_threads is not None:
            thread_count(n_threads)
        rows_alone = weights is None and keys is None and labels is None
        X = as_input(X, self._preprocessing.input, any_order=rows_alone)
        if rows_alone and self._absorbed_small_array(X):
            return self
        with Pool(n_threads) as pool:
            X = unwrap(X, "X", any_order=rows_alone)
            if keys is not None and X.values.shape in ((0,), (0, 0)):
                read_keys(keys, None, 0)
                return self  # a column of no lists does not say how many bins it has
            dataset = read_dataset(X, pool, weights, labels)
            self._add_rows(dataset, X.rows, keys, labels)
        return self

    def _check_grouping(self, has_keys: bool, has_labels: bool) -> None:
        if has_keys and self._n_groups is not None:
            raise ValueError("keys need an accumulator that was made without n_groups")
        if has_labels and self._n_groups is None:
            raise ValueError("labels need an accumulator that was made with n_groups; or pass keys")
        if self._n_groups is not None and not has_labels:
            raise ValueError(
                f"an accumulator with n_groups={self._n_groups} needs the labels of the rows"
            )
        if self._sums is not None and has_keys != (self._keys is not None):
            earlier = "had none" if has_keys else "had them"
            raise ValueError(
                f"either all rows have keys or none has, and the earlier ones {earlier}"
            )

    def _absorbed_small_array(self, X: Any) -> bool:
        """Try to add a few plain rows. To set up a dataset would take most of the call's time."""
        sums = self._sums
        if sums is None or sums.tracks_empty_bins or type(X) is not np.ndarray:
            return False
        if X.shape[1:] != (sums.d,) or sums.d == 1 or not is_real(X.dtype):
            return False
        if not 0 < len(X) <= FEW_ROWS:
            return False
        if not sums.absorb_array(X, self._steps_for(self._bins, sums.d)):
            return False
        self._dtype = result_dtype(self._dtype, X.dtype)
        return True

    def _add_rows(self, dataset: Dataset, rows: Names | None, keys: Any, labels: Any) -> None:
        bins = dataset.bins
        order = self._order_of_bins(bins, dataset.d, "X")
        steps = self._steps_for(Names.first(self._bins, bins), dataset.d)
        if order is not None:
            dataset = dataset.with_bins(order)

        # The batch gets labels of its own, which count only the groups that it has.
        groups: Keys | Array
        if keys is not None:
            labels, groups = read_keys(keys, rows, dataset.n)
            dataset = dataset.with_labels(labels)
        else:
            count = self._count_groups(dataset)
            if _is_small_beside(dataset, count):
                groups, labels = renumbered(read_groups(labels, rows, dataset.n, "labels"))
                dataset = dataset.with_labels(labels)
            else:
                groups = np.arange(count, dtype=np.int64)

        dataset = dataset.for_one_pass(steps)
        with self._slots_of(groups, dataset.d) as (sums, slots):
            if len(slots) and not self._absorbed(dataset, sums, slots):
                sums.add(slots, self._sums_of_batch(dataset, sums, slots, keys is not None))
            dtype = result_dtype(self._dtype, dataset.dtype)
            weights = dataset.in_memory.weights if dataset.in_memory else None
            has_weight = weights is None or weights.any()
            if dtype != self._dtype and has_weight and sums.has_weight(slots).any():
                self._dtype = dtype
        self._bins = Names.first(self._bins, bins)

    def _order_of_bins(self, bins: Names | None, d: int, name: str) -> Array | None:
        order = bin_order(self._bins, bins, "the earlier rows", name)
        if self._sums is not None and d != self._sums.d:
            raise ValueError(f"{name} has {d} bins, and earlier rows {self._sums.d}")
        return order

    def _count_groups(self, dataset: Dataset) -> int:
        """Check the labels of rows without keys, and count the groups up to the last of them."""
        if self._n_groups is None:
            return 1
        count = dataset.reduce(count_groups, max, not self.pseudocount)
        if count > self._n_groups:
            raise ValueError(
                f"labels must be below n_groups={self._n_groups}; they reach {count - 1}"
            )
        return max(count, 1)

    @contextmanager
    def _slots_of(self, groups: Keys | Array, d: int) -> Iterator[tuple[SlotSums, Array]]:
        """Lend the sums, and the slots of some keys or numbered groups in them.

        A key is kept only if it has weight afterward, so an error leaves no trace.
        """
        if not isinstance(groups, Keys):
            sums = self._sums or SlotSums.zeros(self._n_groups or 1, d)
            yield sums, groups
            self._sums = sums
            return
        keys = self._keys or KeySlots()
        sums = self._sums or SlotSums.zeros(0, d)
        used = keys.size
        slots = keys.claim(groups)
        try:
            if keys.size > sums.size:
                sums = sums.grown(GROWTH * keys.size, used)
                if self._sums is not None:
                    self._sums = sums
            yield sums, slots
            self._sums = sums
            self._keys = keys
        finally:
            has_weight = np.zeros(len(slots), bool)
            has_room = slots < sums.size  # all have, unless there was no memory to grow
            has_weight[has_room] = sums.has_weight(slots[has_room])
            keys.release(groups.values, ~has_weight)

    def _absorbed(self, dataset: Dataset, sums: SlotSums, slots: Array) -> bool:
        """Try to add the rows one by one."""
        rows = dataset.in_memory
        if rows is None or not rows.n:
            return False
        if isinstance(rows, DenseBlock):
            are_few = rows.n <= max(FEW_ROWS, FEW_ROWS_PER_GROUP * len(slots))
        else:
            are_few = rows.n <= FEW_SPARSE_ROWS_PER_GROUP * len(slots)
        if not are_few or (sums.tracks_empty_bins and self._keys is None):
            return False
        return sums.absorb(rows, slots)

    def _sums_of_batch(
        self, dataset: Dataset, sums: SlotSums, slots: Array, has_keys: bool
    ) -> SlotSums:
        if has_keys:
            return SlotSums.of_groups(sum_groups(dataset, len(slots), False), dataset)
        batch = SlotSums.of_groups(JEFFREYS.group_sums(dataset, len(slots)), dataset)
        if sums.tracks_empty_bins or batch.tracks_empty_bins:
            self._refuse_other_empty_bins(sums.take(slots), batch, slots)
        return batch

    def _refuse_other_empty_bins(self, own: SlotSums, batch: SlotSums, slots: Array) -> None:
        now_empty = batch.empty_bins() & own.occupied_bins() & ~own.empty_bins()
        now_occupied = batch.occupied_bins() & own.empty_bins() & ~own.occupied_bins()
        if (now_empty | now_occupied).any():
            place, bin = first_true(now_empty | now_occupied)
            here = "empty in every row of" if now_empty[place, bin] else "occupied in"
            raise ValueError(
                f"{self._in_group(slots[place])}bin {bin} is {here} X but not in earlier rows, so "
                f"the Jeffreys divergence is infinite. {SMOOTHING_ADVICE}"
            )

    def _in_group(self, group: Any) -> str:
        """Return the words that start an error about a key or a numbered group."""
        if self._keys is not None:
            return f"for the key {group!r}, "
        return f"in group {group}, " if self._n_groups else ""

    # Arithmetic

    def _slots(self) -> Array:
        """Return the slot of each row of a result."""
        if self._keys is None:
            return np.arange(self._n_groups or 1, dtype=np.int64)
        return self._keys.slots()

    def _paired(self, other: "CentroidAccumulator") -> tuple[Keys | Array, SlotSums] | None:
        """Return the groups of `other` that have weight, and a copy of their sums in our bins."""
        settings = {
            (*part._preprocessing[:3], part.input, part._n_groups) for part in (self, other)
        }
        if len(settings) > 1:
            raise ValueError(f"cannot merge different settings: {self!r} and {other!r}")
        bins = self._bins or other._bins or self._background_bins
        mine, theirs = (part._steps_for(bins, None).background for part in (self, other))
        if mine is not theirs and (
            mine is None or theirs is None or not np.array_equal(mine, theirs)
        ):
            raise ValueError("cannot merge accumulators whose backgrounds differ")
        if other._sums is None:
            return None
        if self._sums is not None and (self._keys is None) != (other._keys is None):
            raise ValueError("cannot merge an accumulator that has keys with one that has none")
        order = self._order_of_bins(other._bins, other._sums.d, "the other accumulator")
        slots = other._slots()
        slots = slots[other._sums.has_weight(slots)]
        sums = other._sums.take(slots)
        groups = slots if other._keys is None else Keys(other.keys)
        return groups, sums if order is None else sums.with_bins(order)

    def __iadd__(self, other: "CentroidAccumulator") -> "CentroidAccumulator":
        if not isinstance(other, CentroidAccumulator):
            return NotImplemented
        paired = self._paired(other)
        if paired is not None:
            groups, added = paired
            with self._slots_of(groups, added.d) as (sums, slots):
                sums.add(slots, added)
            self._bins = Names.first(self._bins, other._bins)
            self._dtype = result_dtype(self._dtype, other._dtype)
        return self

    def __isub__(self, other: "CentroidAccumulator") -> "CentroidAccumulator":
        if not isinstance(other, CentroidAccumulator):
            return NotImplemented
        paired = self._paired(other)
        if paired is None or not paired[1].size:
            return self
        groups, leaving = paired
        if self._sums is None:
            raise ValueError("cannot subtract rows that were never added: the accumulator has none")
        with self._slots_of(groups, leaving.d) as (sums, slots):
            rest = sums.take(slots)
            is_impossible = rest.subtract(leaving, self._steps_for(self._bins, sums.d))
            if is_impossible.any():
                names = groups.values if isinstance(groups, Keys) else groups
                raise ValueError(
                    f"{self._in_group(names[is_impossible.argmax()])}the rows to subtract were "
                    "never added, or not with these weights: no rows could have the sums that "
                    "would be left. After `a *= factor`, multiply what you subtract by it too."
                )
            sums.put(slots, rest)
        return self

    def __imul__(self, factor: float) -> "CentroidAccumulator":
        if not isinstance(factor, Real):
            return NotImplemented
        factor = check_number(factor, "the factor of an accumulator")
        if self._sums is not None:
            self._sums.multiply(factor, self._sums.size if self._keys is None else self._keys.size)
            if self._keys is not None:
                self._keys.release(self.keys, ~self._sums.has_weight(self._slots()))
        return self

    def __add__(self, other: "CentroidAccumulator") -> "CentroidAccumulator":
        return copy.copy(self).__iadd__(other)

    def __radd__(self, other: int) -> "CentroidAccumulator":
        # The built-in sum starts from 0.
        if not isinstance(other, int) or other != 0:
            return NotImplemented
        return copy.copy(self)

    def __sub__(self, other: "CentroidAccumulator") -> "CentroidAccumulator":
        return copy.copy(self).__isub__(other)

    def __mul__(self, factor: float) -> "CentroidAccumulator":
        return copy.copy(self).__imul__(factor)

    __rmul__ = __mul__

    # Results

    def _each_group(
        self, function: Callable[[Floats, Floats], Floats], n_threads: int | None = 1
    ) -> Array:
        """Return function(means, mean logs) for every group, and NaN for those with no weight."""
        sums = self._sums
        slots = self._slots()
        if sums is None or (self._keys is None and not sums.has_weight(slots).any()):
            raise ValueError("the accumulator has no rows with weight yet; call update first")
        with Pool(n_threads):
            out = cast(function(*sums.means(slots)), self._dtype)
        return out[0] if self._keys is None and self._n_groups is None else out

    def _refuse_mixed_bins(self) -> None:
        if self._sums is None or not self._sums.tracks_empty_bins:
            return
        mixed = (self._sums.occupied_bins() & self._sums.empty_bins())[self._slots()]
        if mixed.any():
            place, bin = first_true(mixed)
            group = place if self._keys is None else self.keys[place]
            name = bin if self._bins is None else self._bins.values[bin]
            raise ValueError(
                f"{self._in_group(group)}bin {name!r} is empty in some rows and not in others, so "
                f"the Jeffreys divergence is infinite. {SMOOTHING_ADVICE}"
            )

    def centroid(self, method: Method = "halley", *, n_threads: int | None = None) -> Array:
        """Return the centroid of the rows so far, or that of each group.

        Parameters
        ----------
        method : str, default "halley"
            As in `frequency_centroid`.
        n_threads : int, optional
            By default, or if -1, the CPUs that this process may use. Results do not depend on it.

        Returns
        -------
        ndarray of shape (d,), or (len(keys), d) with groups
            The centroid.

        Examples
        --------
        >>> jeffreys.CentroidAccumulator().update([[1, 9], [8, 2]]).centroid().round(3)
        array([0.425, 0.575])
        """
        check_choice(method, "method", FREQUENCY_METHODS)
        if not self.normalize and method not in EXACT_METHODS:
            raise ValueError(f"method {method!r} approximates frequencies; it needs normalize=True")
        self._refuse_mixed_bins()
        solver = method if self.normalize else "positive"
        return self._each_group(lambda a, m: solve(a, m, solver, out=a), n_threads)

    def to_frame(self, method: Method = "halley", *, n_threads: int | None = None) -> Any:
        """Return the centroids as a pandas frame of keys by bins.

        Parameters
        ----------
        method : str, default "halley"
            As in `frequency_centroid`.
        n_threads : int, optional
            By default, or if -1, the CPUs that this process may use. Results do not depend on it.

        Returns
        -------
        pandas.DataFrame
            Tuples of one length become a MultiIndex. Without groups it has one row.

        Examples
        --------
        >>> jeffreys.CentroidAccumulator().update([[1, 9], [4, 4]], keys=["a", "b"]).to_frame()
             0    1
        a  0.1  0.9
        b  0.5  0.5
        """
        import pandas as pd

        centroids = np.atleast_2d(self.centroid(method, n_threads=n_threads))
        index = None if self._keys is None else _as_index(self.keys)
        columns = None if self._bins is None else _as_index(self._bins.values)
        return pd.DataFrame(centroids, index, columns, copy=False)

    def arithmetic_mean(self) -> Array:
        """Return the weighted mean of the prepared rows.

        Returns
        -------
        ndarray of shape (d,), or (len(keys), d) with groups
            The mean.

        Examples
        --------
        >>> jeffreys.CentroidAccumulator().update([[1, 9], [8, 2]]).arithmetic_mean().round(3)
        array([0.45, 0.55])
        """
        return self._each_group(lambda a, m: a)

    def geometric_mean(self) -> Array:
        """Return the weighted geometric mean of the prepared rows.

        Returns
        -------
        ndarray of shape (d,), or (len(keys), d) with groups
            It is not normalized.

        Examples
        --------
        >>> jeffreys.CentroidAccumulator().update([[1, 9], [8, 2]]).geometric_mean().round(3)
        array([0.283, 0.424])
        """
        return self._each_group(lambda a, m: np.exp(m))

    def __repr__(self) -> str:
        background = "" if self._preprocessing.background is None else ", background=[...]"
        logits = ", input='logits'" if self.input == "logits" else ""
        groups = "" if self._n_groups is None else f", n_groups={self._n_groups}"
        return (
            f"CentroidAccumulator(normalize={self.normalize}, smoothing={self.smoothing}, "
            f"pseudocount={self.pseudocount}{background}{logits}{groups})"
        )

    def __getstate__(self) -> dict[str, Any]:
        sums = None if self._sums is None else vars(self._sums.take(self._slots()))
        columns, kind = Names.stored(self._bins)
        state = {"sums": sums, "columns": columns, "column_kind": kind, "dtype": self._dtype.name}
        named = {"background_bins": Names.stored(self._background_bins), "n_groups": self._n_groups}
        state["keys"] = None if self._keys is None else self.keys
        return _storage.stamped(state | named | self._preprocessing.stored())

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = _storage.upgraded(state, "accumulator")
        self._preprocessing = Preprocessing(
            state["pseudocount"],
            state["smoothing"],
            state["normalize"],
            state["background"],
            input=state["input"],
        )
        values, kind = state["background_bins"]
        self._background_bins = Names.restored(values, kind, np.size(state["background"]))
        self._sums = None if state["sums"] is None else SlotSums.restored(state["sums"])
        self._keys = None if state["keys"] is None else KeySlots(state["keys"])
        self._n_groups = state["n_groups"]
        d = 0 if self._sums is None else self._sums.d
        self._bins = Names.restored(state["columns"], state["column_kind"], d)
        self._dtype = np.dtype(state["dtype"])


def _is_small_beside(dataset: Dataset, k: int) -> bool:
    """Tell whether the sums of k groups would cost more than these rows."""
    row_cost = dataset.d if dataset.in_memory is None else dataset.in_memory.row_cost
    return k > 1 and dataset.n * row_cost < k * dataset.d


def _as_index(labels: list[Any]) -> Any:
    import pandas as pd

    kinds = {*map(type, labels)}
    if kinds == {tuple} and len({*map(len, labels)}) == 1:
        return pd.MultiIndex.from_tuples(labels)
    # pandas would round large integers that stand beside floats.
    return pd.Index(labels, object if len(kinds) > 1 else None, tupleize_cols=False)
