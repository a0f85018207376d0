"""A centroid of rows that arrive in batches."""

from typing import Any

import numpy as np

from jeffreys import _storage
from jeffreys._data import (
    DenseBlock,
    Labeled,
    Names,
    Preprocessing,
    bin_order,
    check_pseudocount,
    check_smoothing,
    count_groups,
    given_background,
    is_mean,
    is_real,
    read_dataset,
    unwrap,
)
from jeffreys._metrics import JEFFREYS
from jeffreys._metrics.jeffreys import EXACT_METHODS, FREQUENCY_METHODS, solve
from jeffreys._sums.groups import GroupSums
from jeffreys._utils.checks import check_choice, check_count, check_flag
from jeffreys._utils.floating import cast, first_true, own_floating_point_in_methods, result_dtype
from jeffreys._utils.threads import Pool, thread_count
from jeffreys._utils.types import Array, Floats, Histograms, Labels, Method


@own_floating_point_in_methods
class CentroidAccumulator:
    """Running sums from which the centroid of all rows so far can be solved at any time.

    It holds O(d) numbers a group, and can be pickled. Accumulators with the same settings and bins
    merge with ``+``, in any order. The result equals the one-shot centroid to 1e-13. Labeled bins
    are paired by label, and keep the order of the first batch that had labels.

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
    n_groups : int, optional
        Keep sums for this many groups. `update` then needs `labels`, and each result has a row
        for each group: NaN if it has no weight yet.

    Examples
    --------
    >>> here = jeffreys.CentroidAccumulator().update([[1, 9]])
    >>> there = jeffreys.CentroidAccumulator().update([[8, 2]])
    >>> (here + there).centroid()
    array([0.424893, 0.575107])
    """

    def __init__(
        self,
        normalize: bool = True,
        smoothing: float = 0.0,
        pseudocount: float = 0.0,
        *,
        background: Any = None,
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
        self._preprocessing = Preprocessing(
            check_pseudocount(pseudocount), share, check_flag(normalize, "normalize"), background
        )
        self._sums: GroupSums | None = None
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
    def n_groups(self) -> int | None:
        """The `n_groups` that it was made with."""
        return self._n_groups

    def _background(self, bins: Names | None) -> Labeled | None:
        """Return it with its labels. One that has none stands in the order of `bins`."""
        values = self._preprocessing.background
        return None if values is None else Labeled(values, self._background_bins or bins)

    def _steps_for(self, bins: Names | None, d: int | None) -> Preprocessing:
        given = self._background(self._bins)
        if given is None:
            return self._preprocessing
        return self._preprocessing._replace(background=given_background(given, bins, d))

    def _blank(self) -> "CentroidAccumulator":
        settings = self.normalize, self.smoothing, self.pseudocount
        return CentroidAccumulator(
            *settings, background=self._background(None), n_groups=self._n_groups
        )

    def update(
        self,
        X: Histograms,
        weights: Any = None,
        *,
        labels: Any = None,
        n_threads: int | None = None,
    ) -> "CentroidAccumulator":
        """Add a batch of rows. A rejected batch changes nothing.

        Parameters
        ----------
        X : array_like of shape (n, d)
            One histogram a row.
        weights : array_like of shape (n,), optional
            Non-negative. A row of weight 0 is as if absent.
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
        if (labels is None) != (self._n_groups is None):
            raise ValueError(
                "labels need an accumulator that was made with n_groups"
                if self._n_groups is None
                else f"an accumulator with n_groups={self._n_groups} needs the labels of the rows"
            )
        if n_threads is not None:
            thread_count(n_threads)
        plain = type(X) is np.ndarray and X.ndim == 2 and X.shape[1] > 1 and is_real(X.dtype)
        if plain and weights is None and labels is None and self._added(X, None, None):
            return self
        with Pool(n_threads) as pool:
            X = unwrap(X, "X", any_order=weights is None and labels is None)
            dataset = read_dataset(X, pool, weights, labels)
            k = self._n_groups or 1
            rows = None if dataset.bins else dataset.in_memory
            if isinstance(rows, DenseBlock) and self._added(rows.X, rows.weights, rows.labels):
                return self
            count = 0 if labels is None else dataset.reduce(count_groups, max, not self.pseudocount)
            if count > k:
                raise ValueError(f"labels must be below n_groups={k}; they reach {count - 1}")
            steps = self._steps_for(dataset.bins or self._bins, dataset.d)
            sums = JEFFREYS.group_sums(dataset.for_one_pass(steps), k)
            self._absorb(sums, dataset.bins, dataset.dtype, "X")
        return self

    def _added(self, X: Array, weights: Floats | None, labels: Labels | None) -> bool:
        """Try to add a few rows with unlabeled bins in place."""
        sums, steps = self._sums, self._preprocessing
        if sums is None or X.shape[1] != sums.d:
            return False
        if steps.background is not None:
            steps = self._steps_for(self._bins, sums.d)
        added = sums.absorb(X, steps, weights, labels)
        if added:
            self._dtype = result_dtype(self._dtype, X.dtype)
        return added

    def _absorb(self, sums: GroupSums, bins: Names | None, dtype: np.dtype[Any], name: str) -> None:
        order = bin_order(self._bins, bins, "the earlier rows", name)
        if order is not None:
            sums = sums.with_bins(order)
        if self._sums is not None and sums.d != self._sums.d:
            raise ValueError(f"{name} has {sums.d} bins, and earlier rows {self._sums.d}")
        merged = (sums if self._sums is None else self._sums.merge(sums)).copy()
        mixed = merged.mixed_bins()
        if mixed.any():
            group, bin = first_true(mixed)
            here = "empty in every row of" if sums.means()[0][group, bin] == 0 else "occupied in"
            where = f"in group {group}, " if self._n_groups else ""
            raise ValueError(
                f"{where}bin {bin} is {here} {name} but not in earlier rows, so the Jeffreys "
                "divergence is infinite. Make the accumulator with smoothing > 0 or a pseudocount."
            )
        if sums.has_weight().any():
            self._dtype = result_dtype(self._dtype, dtype)
        self._sums = merged
        self._bins = Names.first(self._bins, bins)

    def __add__(self, other: "CentroidAccumulator") -> "CentroidAccumulator":
        if not isinstance(other, CentroidAccumulator):
            return NotImplemented
        if (other._preprocessing[:3], other._n_groups) != (self._preprocessing[:3], self._n_groups):
            raise ValueError(f"cannot merge different settings: {self!r} and {other!r}")
        bins = self._bins or other._bins or self._background_bins
        mine, theirs = (part._steps_for(bins, None).background for part in (self, other))
        if mine is not theirs and (
            mine is None or theirs is None or not np.array_equal(mine, theirs)
        ):
            raise ValueError("cannot merge accumulators whose backgrounds differ")
        total = self._blank()
        for part in (self, other):
            if part._sums is not None:
                total._absorb(part._sums, part._bins, part._dtype, "the other accumulator")
        return total

    def __radd__(self, other: int) -> "CentroidAccumulator":
        # The built-in sum starts from 0.
        if not isinstance(other, int) or other != 0:
            return NotImplemented
        return self + self._blank()

    def _means(self) -> tuple[Floats, Floats]:
        if self._sums is None or not self._sums.has_weight().any():
            raise ValueError("the accumulator has no rows with weight yet; call update first")
        return self._sums.means()

    def _result(self, values: Floats) -> Array:
        if self._n_groups is None:
            return cast(values[0], self._dtype)
        assert self._sums is not None
        values[~self._sums.has_weight()] = np.nan
        return cast(values, self._dtype)

    def centroid(self, method: Method = "halley") -> Array:
        """Return the centroid of the rows so far.

        Parameters
        ----------
        method : str, default "halley"
            As in `frequency_centroid`.

        Returns
        -------
        ndarray of shape (d,) or (n_groups, d)
            The centroid.

        Examples
        --------
        >>> jeffreys.CentroidAccumulator().update([[1, 9], [8, 2]]).centroid().round(3)
        array([0.425, 0.575])
        """
        check_choice(method, "method", FREQUENCY_METHODS)
        if not self.normalize and method not in EXACT_METHODS:
            raise ValueError(f"method {method!r} approximates frequencies; it needs normalize=True")
        return self._result(solve(*self._means(), method if self.normalize else "positive"))

    def arithmetic_mean(self) -> Array:
        """Return the weighted mean of the prepared rows.

        Returns
        -------
        ndarray of shape (d,) or (n_groups, d)
            The mean.

        Examples
        --------
        >>> jeffreys.CentroidAccumulator().update([[1, 9], [8, 2]]).arithmetic_mean().round(3)
        array([0.45, 0.55])
        """
        return self._result(self._means()[0])

    def geometric_mean(self) -> Array:
        """Return the weighted geometric mean of the prepared rows.

        Returns
        -------
        ndarray of shape (d,) or (n_groups, d)
            It is not normalized.

        Examples
        --------
        >>> jeffreys.CentroidAccumulator().update([[1, 9], [8, 2]]).geometric_mean().round(3)
        array([0.283, 0.424])
        """
        return self._result(np.exp(self._means()[1]))

    def __repr__(self) -> str:
        background = "" if self._preprocessing.background is None else ", background=[...]"
        groups = "" if self._n_groups is None else f", n_groups={self._n_groups}"
        return (
            f"CentroidAccumulator(normalize={self.normalize}, smoothing={self.smoothing}, "
            f"pseudocount={self.pseudocount}{background}{groups})"
        )

    def __getstate__(self) -> dict[str, Any]:
        sums = None if self._sums is None else vars(self._sums.copy())
        columns, kind = Names.stored(self._bins)
        state = {"sums": sums, "columns": columns, "column_kind": kind, "dtype": self._dtype.name}
        named = {"background_bins": Names.stored(self._background_bins), "n_groups": self._n_groups}
        return _storage.stamped(state | named | self._preprocessing.stored())

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = _storage.upgraded(state, "accumulator")
        self._preprocessing = Preprocessing(
            state["pseudocount"], state["smoothing"], state["normalize"], state["background"]
        )
        values, kind = state["background_bins"]
        self._background_bins = Names.restored(values, kind, np.size(state["background"]))
        self._sums = None if state["sums"] is None else GroupSums(**state["sums"]).copy()
        self._n_groups = state["n_groups"]
        d = 0 if self._sums is None else self._sums.d
        self._bins = Names.restored(state["columns"], state["column_kind"], d)
        self._dtype = np.dtype(state["dtype"])
