"""The codebook: the only fitted state, and the one way to label new rows.

A result, an estimator and the classifier each hold one.
"""

import operator
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NoReturn, Self, TypeAlias

import numpy as np

from jeffreys import _storage
from jeffreys._data import (
    DataError,
    Dataset,
    Labeled,
    LocalDataset,
    Names,
    Place,
    Preprocessing,
    PreprocessingOptions,
    RowBlock,
    RowStats,
    as_input,
    auto_smoothing_of_centers,
    bad_label_error,
    check_input,
    given_background,
    is_mean,
    read_groups,
    read_in_bins,
    real_array,
    refuse_blank_rows,
    refuse_far_logits,
    restored_auto,
    smoothed_as_new,
    stored_auto,
    unwrap,
    with_bins_last,
)
from jeffreys._metrics import Metric, direct_loss, metric_named, own_divergences
from jeffreys._search import KeptCenters, Searcher
from jeffreys._utils.checks import check_count
from jeffreys._utils.floating import (
    MIN_SAFE,
    SMALLEST,
    cast,
    first_true,
    own_floating_point,
    own_floating_point_in_methods,
    result_dtype,
)
from jeffreys._utils.labels import NameKind
from jeffreys._utils.threads import Pool, thread_count
from jeffreys._utils.types import (
    Array,
    Background,
    Floats,
    Histograms,
    Input,
    Labels,
    MetricName,
    Smoothing,
)

# Float32 frequencies add up to 1 within this.
ROUNDED_SUM = 2.0**-22
Question: TypeAlias = Callable[[Searcher], Array]


@own_floating_point_in_methods
class Codebook:
    """Centers that are prepared once, to label new rows in calls of any size.

    It copies the centers, and never smooths them. It is immutable, can be pickled, and may be
    shared by threads. Its answers are exact, with ties to the lowest index. Labeled bins are
    paired by label.

    Parameters
    ----------
    centers : array_like of shape (k, d), or a fit
        They are normalized with the rows. A `KMeansResult`, a `Codebook` or a fitted k-means
        estimator brings all its own settings, and so takes none of the next five arguments.
    metric : str, default "jeffreys"
        One of those of `divergence`.
    normalize : bool, default True
        Divide each row by its total.
    smoothing : float or "auto", default "auto"
        The share of each new row's total that is spread over its bins; see `smooth`. "auto" gives
        each row what its own empty bins could be hiding, or nothing if the centers have empty bins.
    pseudocount : float, default 0
        Added to every bin of new rows first.
    background : None, "mean" or array_like of shape (d,), optional
        The proportions in which smoothing spreads its share; see `smooth`. "mean" is the centers'.
    input : {"histograms", "logits"}, optional
        With "logits", each new row stands for its softmax. The centers are never logits. By default
        it is that of the fit, or else "histograms".
    n_threads : int, optional
        By default, or if -1, the CPUs that this process may use. Results do not depend on it.

    See Also
    --------
    predict : For one call.

    Examples
    --------
    >>> book = jeffreys.Codebook([[1, 9], [5, 5], [9, 1]])
    >>> book.predict([[7, 0], [4, 5]]).tolist()
    [2, 1]
    """

    _centers: Floats
    _shown: Array  # the same, in the type that users see
    _steps: Preprocessing  # of new rows
    _metric: Metric
    _stored_bins: tuple[list[Any] | None, NameKind | None]
    _n_threads: int | None = None
    _owner = "the fit"  # of the bins, in messages
    _edited: "Codebook | None" = None  # the last one that `_following` had to make

    def __init__(
        self,
        centers: Histograms,
        *,
        metric: MetricName = "jeffreys",
        normalize: bool = True,
        smoothing: Smoothing = "auto",
        pseudocount: float = 0.0,
        background: Background = None,
        input: Input | None = None,
        n_threads: int | None = None,
    ) -> None:
        thread_count(n_threads)
        if is_fit(centers):
            settings = metric, normalize, smoothing, pseudocount
            if settings != ("jeffreys", True, "auto", 0) or background is not None:
                raise TypeError(
                    "a fit brings its own metric, normalize, smoothing, pseudocount and "
                    "background. Leave those out, or pass its centers in its place."
                )
            book = centers if isinstance(centers, Codebook) else centers._codebook()
            vars(self).update(vars(book), _kept=book._kept, _n_threads=n_threads)
            if input is not None:
                vars(self).update(
                    _steps=book._steps._replace(input=check_input(input)), _edited=None
                )
            return
        measure = metric_named(metric)
        options = measure.preprocessing(pseudocount, smoothing, normalize, background)
        given = unwrap(centers, "centers")
        values = checked_centers(given, "centers")
        check_no_blank_centers(values, "centers")
        steps = _steps_for_bare_centers(options, values, given.bins)
        if input is not None:
            steps = steps._replace(input=check_input(input))
        _check_no_empty_bins(values, steps, measure)
        values = np.array(as_frequencies(values) if steps.normalize else values)
        dtype = result_dtype(np.dtype(given.values.dtype))
        book = self._of_fit(values, dtype, steps, measure, given.bins)
        vars(self).update(vars(book), _n_threads=n_threads, _owner="the codebook")

    @classmethod
    def _of_fit(
        cls,
        centers: Floats,
        dtype: np.dtype[Any],
        steps: Preprocessing,
        metric: Metric,
        bins: Names | None,
    ) -> Self:
        """The centers have been checked, and the codebook takes them over."""
        if steps.background is not None or steps.row_smoothing is not None:
            background = None if steps.background is None else _read_only(steps.background.copy())
            steps = steps._replace(background=background, row_smoothing=None)
        labels, kind = Names.stored(bins)
        book = object.__new__(cls)
        vars(book).update(
            _centers=_read_only(centers),
            _shown=_read_only(cast(centers, dtype)),
            _steps=steps,
            _metric=metric,
            _stored_bins=(labels and list(labels), kind),
        )
        return book

    def _settings(self) -> dict[str, Any]:
        """Return all but the centers, as the plain values that are stored."""
        rest = {"metric": self.metric, "auto": stored_auto(self._steps), "bins": self._stored_bins}
        return self._steps.stored() | rest

    @classmethod
    def _of_settings(cls, settings: dict[str, Any], centers: Any = None) -> Self:
        """Undo `_settings`. Without centers, it serves only for `_following`."""
        values = np.empty((0, 0)) if centers is None else np.array(checked_centers(centers))
        labels, kind = settings["bins"]
        background = settings["background"]
        if background is not None and centers is not None:
            background = given_background(background, None, values.shape[1])
        steps = Preprocessing(
            settings["pseudocount"],
            settings["smoothing"],
            settings["normalize"],
            background,
            auto=restored_auto(settings["auto"]),
            input=check_input(settings["input"]),
        )
        dtype = result_dtype(getattr(centers, "dtype", values.dtype))
        bins = Names.restored(labels, kind, values.shape[1])
        return cls._of_fit(values, dtype, steps, metric_named(settings["metric"]), bins)

    def _following(self, centers: Any, n_threads: int | None, **shown: Any) -> "Codebook":
        """Return a codebook for the centers and settings that its holder now shows.

        Users may edit those. Until they do, it is this one, with the tables that it has made.
        """
        book = self._edited or self
        own = book._settings()
        unchanged = all(_same(value, own[name]) for name, value in shown.items())
        if not (unchanged and _same(centers, book._shown)):
            book = vars(self)["_edited"] = self._of_settings(own | shown, centers)
        return book if n_threads is None else Codebook(book, n_threads=n_threads)

    @cached_property
    def _bins(self) -> Names | None:
        return Names.restored(*self._stored_bins, self._centers.shape[1])

    @cached_property
    def _kept(self) -> KeptCenters:
        return KeptCenters(self._centers, self._metric, self._steps.normalize)

    @property
    def centers(self) -> Array:
        """The centers, read-only."""
        return self._shown.view()

    @property
    def metric(self) -> str:
        """The divergence."""
        return self._metric.name

    @property
    def normalize(self) -> bool:
        """Whether rows are divided by their totals."""
        return self._steps.normalize

    @property
    def smoothing(self) -> float:
        """The smoothing of new rows. After "auto", one with more empty bins may get more."""
        return self._steps.smoothing

    @property
    def pseudocount(self) -> float:
        """What is added to every bin of new rows."""
        return self._steps.pseudocount

    @property
    def background(self) -> Floats | None:
        """The shares in which smoothing is spread, or None for evenly."""
        return self._steps.background

    @property
    def input(self) -> Input:
        """Whether new rows are "histograms" or "logits"."""
        return self._steps.input

    def predict(self, X: Histograms) -> Any:
        """Return the nearest center of each row.

        Parameters
        ----------
        X : array_like of shape (n, d)
            One histogram a row.

        Returns
        -------
        ndarray of shape (n,)
            The labels; lazy for Dask input. A row with no counts gets -1.

        Examples
        --------
        >>> book = jeffreys.Codebook([[1, 9], [5, 5], [9, 1]])
        >>> book.predict([[70, 10]]).tolist()
        [2]
        """
        with Pool(self._n_threads) as pool:
            return self._labels(self._read(X, pool))

    def nearest(self, X: Histograms, k: int = 1) -> tuple[Array, Array]:
        """Return the k centers that are nearest to each row. One with no counts is an error.

        Parameters
        ----------
        X : array_like of shape (n, d)
            One histogram a row.
        k : int, default 1
            The centers to return.

        Returns
        -------
        divergences : ndarray of shape (n, k)
            The divergence to each, nearest first.
        indices : ndarray of shape (n, k)
            Their numbers.

        Examples
        --------
        >>> book = jeffreys.Codebook([[1, 9], [5, 5], [9, 1]])
        >>> divergences, indices = book.nearest([[8, 2]], k=2)
        >>> divergences.round(3), indices
        (array([[0.081, 0.416]]), array([[2, 1]]))
        """
        k = check_count(k, "k")
        if k > len(self._shown):
            raise ValueError(f"k is {k}, but the codebook has only {len(self._shown)} centers")
        with Pool(self._n_threads) as pool:
            dataset = self._read(X, pool)
            question = partial(self._nearest_centers, k)
            both = np.asarray(dataset.map(self._answer, question, None, dtype=float, tail=(2 * k,)))
        dtype = result_dtype(dataset.dtype, self._shown.dtype)
        return both[:, :k].astype(dtype), both[:, k:].astype(np.intp)

    def transform(self, X: Histograms) -> Any:
        """Return the divergence from each row to each center.

        Parameters
        ----------
        X : array_like of shape (n, d)
            One histogram a row.

        Returns
        -------
        ndarray of shape (n, k)
            The divergences; lazy for Dask input. A row with no counts gets NaN.

        Examples
        --------
        >>> book = jeffreys.Codebook([[1, 9], [5, 5], [9, 1]])
        >>> book.transform([[8, 2]]).round(2)
        array([[2.51, 0.42, 0.08]])
        """
        return self._transform(X, np.nan)

    def divergences(self, X: Histograms, labels: Any) -> Floats:
        """Return the divergence from each row to the center that its label names, with no search.

        Parameters
        ----------
        X : array_like of shape (n, d)
            One histogram a row.
        labels : array_like of shape (n,)
            The number of a center for each row, as from a fit or from `predict`.

        Returns
        -------
        ndarray of shape (n,)
            The divergences, in float64. A row with no counts, or with the label -1, gets NaN.

        Examples
        --------
        >>> book = jeffreys.Codebook([[1, 9], [5, 5], [9, 1]])
        >>> book.divergences([[8, 2], [8, 2]], [2, 1]).round(3)
        array([0.081, 0.416])
        """
        with Pool(self._n_threads) as pool:
            X = unwrap(X, "X")
            dataset = self._read(X, pool)
            labels = read_groups(labels, X.rows, dataset.n, "labels")
            k = len(self._shown)
            if labels.max(initial=0) >= k:
                raise ValueError(f"labels has {labels.max()}, but the codebook has {k} centers")
            labeled = dataset.with_labels(np.maximum(labels, 0))
            values = labeled.map(self._answer, self._to_own_centers, np.nan, False, dtype=float)
            return np.where(labels < 0, np.nan, np.asarray(values))

    def bags(self, X: Histograms, groups: Any, n_groups: int | None = None) -> Any:
        """Count how many rows of each group choose each center. Rows with no counts are left out.

        Parameters
        ----------
        X : array_like of shape (n, d)
            One histogram a row.
        groups : array_like of shape (n,)
            Integers from 0, such as the image that each descriptor is from.
        n_groups : int, optional
            The rows of the result, so that the last groups have theirs even if they have no rows
            of X. By default, ``groups.max() + 1``.

        Returns
        -------
        scipy.sparse.csr_array of shape (n_groups, k)
            The counts.

        Examples
        --------
        >>> book = jeffreys.Codebook([[1, 9], [5, 5], [9, 1]])
        >>> book.bags([[8, 1], [9, 1], [1, 8]], [0, 0, 1]).toarray()
        array([[0, 0, 2],
               [1, 0, 0]])
        """
        from scipy import sparse

        if n_groups is not None:
            n_groups = check_count(n_groups, "n_groups", least=0)
        with Pool(self._n_threads) as pool:
            X = unwrap(X, "X")
            dataset = self._read(X, pool)
            groups = read_groups(groups, X.rows, dataset.n, "groups")
            count = int(groups.max(initial=-1)) + 1
            if n_groups is not None and count > n_groups:
                raise ValueError(
                    f"groups must be below n_groups={n_groups}; they reach {count - 1}"
                )
            words = np.asarray(self._labels(dataset))
        unlabeled = (groups < 0) & (words >= 0)
        if unlabeled.any():
            raise bad_label_error("groups", -1, Place(int(unlabeled.argmax())))
        shape = count if n_groups is None else n_groups, len(self._shown)
        cells = groups[words >= 0], words[words >= 0]
        return sparse.csr_array((np.ones(len(cells[0]), np.int64), cells), shape=shape)

    def _read(
        self, X: Histograms, pool: Pool, weights: object = None, drops_unknown: bool = False
    ) -> Dataset:
        d = self._centers.shape[1]
        X = as_input(X, self.input)
        if d == 1 and not self.normalize:
            X = unwrap(X, "X")._replace(may_have_one_bin=True)
        dataset = read_in_bins(X, self._bins, d, self._owner, pool, weights, drops_unknown)
        return dataset.with_preprocessing(self._steps)

    def _labels(self, dataset: Dataset, for_blanks: int | None = -1, checks: bool = True) -> Any:
        return dataset.map(self._answer, self._nearest_center, for_blanks, checks, dtype=np.int32)

    def _transform(self, X: Histograms, for_blanks: float | None) -> Any:
        with Pool(self._n_threads) as pool:
            dataset = self._read(X, pool)
            dtype = result_dtype(dataset.dtype)
            tail = (len(self._centers),)
            return dataset.map(self._answer, self._divergences, for_blanks, dtype=dtype, tail=tail)

    def _loss(self, X: Histograms, weights: object) -> float:
        with Pool(self._n_threads) as pool:
            dataset = self._read(X, pool, weights)
            size = self._centers.size
            return float(dataset.reduce(self._loss_of, operator.add, result_size=size))

    # These run on each block of rows. As methods, they take the centers to a Dask worker once.

    def _answer(
        self,
        rows: RowBlock,
        pool: Pool,
        question: Question,
        for_blanks: float | None,
        checks: bool = True,
    ) -> Array:
        """A row with no counts gets the value `for_blanks`, or an error if that is None."""
        searcher, blank = self._searcher(rows, pool, checks)
        if blank is not None and for_blanks is None:
            refuse_blank_rows(rows)
        answer = question(searcher)
        if blank is not None:
            answer[blank] = for_blanks
        return answer

    def _searcher(self, rows: RowBlock, pool: Pool, checks: bool) -> tuple[Searcher, Array | None]:
        """Also mark the rows that have no counts, if there are any. They get the weight 0."""
        stats = LocalDataset(rows, pool).scan(self._steps.pseudocount)
        blank = None
        if self._steps.needs_counts and stats.min_total == 0:
            blank = rows.is_blank()
            rows = rows.without_blank_rows()
        rows, stats = smoothed_as_new(rows, stats, pool)
        if checks:
            self._check_reach(rows, stats)
        return Searcher(rows, stats, len(self._centers), pool, metric=self._metric), blank

    def _check_reach(self, rows: RowBlock, stats: RowStats) -> None:
        """Raise if a row with weight is infinitely far from all the centers."""
        if stats.prepared_range(rows.preprocessing)[0] >= MIN_SAFE and self._centers[0].all():
            return
        if not self._metric.finite:
            refuse_far_logits(rows, stats)
        searcher = Searcher(rows, stats, len(self._centers), Pool(1), metric=self._metric)
        self._metric.refuse_far_rows(
            rows, self._centers, lambda: searcher.nearest(self._centers)[0][:, 0]
        )

    def _nearest_center(self, searcher: Searcher) -> Labels:
        return searcher.labels(self._kept)

    def _nearest_centers(self, k: int, searcher: Searcher) -> Floats:
        return np.hstack(searcher.nearest(self._kept, k))

    def _divergences(self, searcher: Searcher) -> Array:
        return searcher.pairwise(self._kept, result_dtype(searcher.rows.dtype))

    def _to_own_centers(self, searcher: Searcher) -> Floats:
        values = np.empty(searcher.rows.n)

        def measure(block: RowBlock) -> None:
            values[block.span()] = own_divergences(block, self._centers, self._metric)

        blocks = LocalDataset(searcher.rows, searcher.pool)
        blocks.reduce(measure, lambda *_: None, result_size=self._centers.size)
        return values

    def _loss_of(self, rows: RowBlock) -> float:
        searcher, _ = self._searcher(rows, Pool(1), checks=True)
        labeled = searcher.rows.replace(labels=self._nearest_center(searcher))
        return direct_loss(labeled, self._centers, self._metric)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Codebook is immutable; make a new one")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("a Codebook is immutable; make a new one")

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __repr__(self) -> str:
        k, d = self._shown.shape
        logits = ", input='logits'" if self.input == "logits" else ""
        return f"<Codebook {k} x {d}, metric={self.metric!r}, smoothing={self.smoothing}{logits}>"

    def __getstate__(self) -> dict[str, Any]:
        state: dict[str, Any] = {"centers": self._centers, "dtype": self._shown.dtype.name}
        state |= {"n_threads": self._n_threads, "owner": self._owner}
        return _storage.stamped(state | self._settings())

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = _storage.upgraded(state, "codebook")
        book = self._of_settings(state, state["centers"])
        shown = _read_only(cast(book._centers, np.dtype(state["dtype"])))
        vars(self).update(vars(book), _shown=shown, _n_threads=state["n_threads"])
        vars(self)["_owner"] = state["owner"]


@own_floating_point
def predict(
    X: Histograms,
    centers: Histograms,
    *,
    metric: MetricName = "jeffreys",
    normalize: bool = True,
    smoothing: Smoothing = "auto",
    pseudocount: float = 0.0,
    background: Background = None,
    input: Input | None = None,
    n_threads: int | None = None,
) -> Any:
    """Return the nearest center of each row, with ties to the lowest index.

    A row's label does not depend on the rows beside it.

    Parameters
    ----------
    X : array_like of shape (n, d)
        One histogram a row.
    centers : array_like of shape (k, d), or a fit
        They are normalized with the rows, and never smoothed. A `KMeansResult`, a `Codebook` or a
        fitted k-means estimator brings all its own settings.
    metric, normalize, smoothing, pseudocount, background : optional
        As in `Codebook`.
    input : {"histograms", "logits"}, optional
        With "logits", each new row stands for its softmax. The centers are never logits. By default
        it is that of the fit, or else "histograms".
    n_threads : int, optional
        By default, or if -1, the CPUs that this process may use. Results do not depend on it.

    Returns
    -------
    ndarray of shape (n,)
        The labels; lazy for Dask input. A row with no counts gets -1.

    See Also
    --------
    Codebook : For many calls with the same centers.

    Examples
    --------
    >>> jeffreys.predict([[70, 30], [0, 4]], [[0.15, 0.85], [0.85, 0.15]]).tolist()
    [1, 0]
    """
    X, centers = unwrap(X, "X"), with_bins_last(X, centers)
    shares: Any = background
    if not is_fit(centers):
        centers = unwrap(centers, "centers")
        if X.bins and background is not None and not is_mean(background):
            # An array with no labels stands in the order of X.
            given = unwrap(background, "background")
            shares = Labeled(given.values, given.bins or X.bins)
            centers = centers._replace(bins=centers.bins or X.bins)
    book = Codebook(
        centers,
        metric=metric,
        normalize=normalize,
        smoothing=smoothing,
        pseudocount=pseudocount,
        background=shares,
        input=input,
        n_threads=n_threads,
    )
    return book.predict(X)


def is_fit(centers: object) -> bool:
    return isinstance(centers, Codebook) or hasattr(type(centers), "_codebook")


def check_no_blank_centers(centers: Floats, name: str) -> None:
    occupied = centers.any(axis=1)
    if not occupied.all():
        raise DataError(name, "$argument has no counts in $place", Place(int(occupied.argmin())))


def normalized(centers: Floats) -> Floats:
    """Scale centers of any size to a sum of 1. No bin that has a count becomes empty."""
    scaled = np.ldexp(centers, -np.frexp(centers.max(axis=1, keepdims=True))[1])
    return np.where(
        centers > 0, np.maximum(scaled / scaled.sum(axis=1, keepdims=True), SMALLEST), 0
    )


def checked_centers(centers: object, name: str = "the centers") -> Floats:
    """Return a fit's centers, which the user may have edited."""
    values = np.require(real_array(centers, name), np.float64, ["C", "A"])
    if values.ndim != 2 or not values.size:
        raise ValueError(f"{name} must be a matrix, one a row; got shape {values.shape}")
    if not 0 <= values.min() <= values.max() < np.inf:
        index = first_true(~((values >= 0) & (values < np.inf)))
        template = f"$argument must be finite and not negative; they have {values[index]} at $place"
        raise DataError(name, template, Place.of_index(index))
    return values


def as_frequencies(centers: Floats) -> Floats:
    # A fit's own centers stay as they are, so that near ties fall as they did there.
    done = np.abs(centers.sum(axis=1, keepdims=True) - 1) <= ROUNDED_SUM
    return centers if done.all() else np.where(done, centers, normalized(centers))


def _check_no_empty_bins(centers: Floats, steps: Preprocessing, metric: Metric) -> None:
    if (steps.smoothing or steps.pseudocount) and not (metric.finite or centers.all()):
        raise DataError(
            "centers",
            "$argument has an empty bin at $place, so it is infinitely far from every smoothed "
            "row. It is not smoothed for you: use jeffreys.smooth, or pass $smoothing=0.",
            Place.of_index(first_true(centers == 0)),
        )


def _steps_for_bare_centers(
    options: PreprocessingOptions, centers: Floats, bins: Names | None
) -> Preprocessing:
    """Return the steps for new rows, where no fit says what "auto" and "mean" came to."""
    pseudocount, smoothing, normalize, background = options
    if is_mean(background):
        background = normalized(centers).mean(axis=0)
    if background is not None:
        background = given_background(background, bins, centers.shape[1])
    if smoothing != "auto":
        return Preprocessing(pseudocount, smoothing, normalize, background)
    auto = auto_smoothing_of_centers(centers)
    return Preprocessing(pseudocount, 0.0, normalize, background, auto=auto)


def _read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array


def _same(shown: Any, own: Any) -> bool:
    if not isinstance(own, np.ndarray):
        return not isinstance(shown, np.ndarray) and bool(shown == own)
    return type(shown) is np.ndarray and shown.dtype == own.dtype and np.array_equal(shown, own)
