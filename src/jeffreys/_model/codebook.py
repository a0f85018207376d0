"""Centers that are prepared once, and the one way to label new rows."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, NoReturn, Self
from weakref import WeakKeyDictionary

import numpy as np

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
    StoredAuto,
    auto_smoothing_of_centers,
    bad_label_error,
    bin_order,
    bin_places,
    given_background,
    is_mean,
    read_dataset,
    read_groups,
    real_array,
    refuse_blank_rows,
    restored_auto,
    smoothed_as_new,
    stored_auto,
    unwrap,
    with_bins_last,
)
from jeffreys._metrics import Metric, direct_loss, metric_named
from jeffreys._search import KeptCenters, Searcher
from jeffreys._utils import storage
from jeffreys._utils.arrays import MIN_SAFE, SMALLEST, cast, first_true, result_dtype
from jeffreys._utils.checks import check_count
from jeffreys._utils.floating import own_floating_point, own_floating_point_in_methods
from jeffreys._utils.threads import Pool, thread_count
from jeffreys._utils.types import (
    Array,
    Background,
    Floats,
    Histograms,
    Labels,
    MetricName,
    Smoothing,
)

ROUNDED_SUM = 2.0**-22  # float32 frequencies add up to 1 within it


Question = Callable[[Searcher], Array]


class NewRows(NamedTuple):
    """How rows that were in no fit are prepared and checked for some centers."""

    centers: Floats
    preprocessing: Preprocessing
    metric: Metric
    checks: bool = True  # that no row is infinitely far from all the centers

    def searcher(self, rows: RowBlock, pool: Pool) -> tuple[Searcher, Array | None]:
        """Also mark the rows that have no counts, if there are any. They get the weight 0."""
        stats = LocalDataset(rows, pool).scan(self.preprocessing.pseudocount)
        blank = None
        if self.preprocessing.needs_counts and stats.min_total == 0:
            rows, blank = rows.without_blank_rows(), rows.is_blank()
        rows, stats = smoothed_as_new(rows, stats, pool)
        if self.checks:
            self.check(rows, stats)
        return Searcher(rows, stats, len(self.centers), pool, metric=self.metric), blank

    def check(self, rows: RowBlock, stats: RowStats) -> int:
        """Raise if a row with weight is infinitely far from all the centers."""
        if stats.prepared_range(rows.preprocessing)[0] >= MIN_SAFE and self.centers[0].all():
            return 0

        def nearest() -> Floats:
            searcher = Searcher(rows, stats, len(self.centers), Pool(1), metric=self.metric)
            return searcher.nearest(self.centers)[0][:, 0]

        self.metric.refuse_far_rows(rows, self.centers, nearest)
        return 0

    def answer(
        self, rows: RowBlock, pool: Pool, question: Question, for_blanks: float | None
    ) -> Array:
        """A row with no counts gets the value `for_blanks`, or an error if that is None."""
        searcher, blank = self.searcher(rows, pool)
        if blank is not None and for_blanks is None:
            refuse_blank_rows(rows)
        answer = question(searcher)
        if blank is not None:
            answer[blank] = for_blanks
        return answer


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

    _new: NewRows
    _kept: KeptCenters
    _given: Array  # the centers in the type that users see
    _bins: Names | None
    _n_threads: int | None
    _owner: str  # of the bins, in messages

    def __init__(
        self,
        centers: Histograms,
        *,
        metric: MetricName = "jeffreys",
        normalize: bool = True,
        smoothing: Smoothing = "auto",
        pseudocount: float = 0.0,
        background: Background = None,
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
            vars(self).update(vars(book), _n_threads=n_threads)
            return
        measure = metric_named(metric)
        options = measure.preprocessing(pseudocount, smoothing, normalize, background)
        centers = checked_centers(given := unwrap(centers, "centers"), "centers")
        refuse_blank_centers(centers, "centers")
        steps = steps_for_bare_centers(options, centers)
        refuse_empty_centers(centers, steps, measure)
        centers = as_frequencies(centers) if steps.normalize else centers
        dtype = result_dtype(np.dtype(given.values.dtype))
        self._set(NewRows(centers, steps, measure), dtype, given.bins, n_threads, "centers")

    def _set(
        self,
        new: NewRows,
        dtype: np.dtype[Any],
        bins: Names | None,
        n_threads: int | None,
        owner: str,
    ) -> Self:
        centers, steps = np.array(new.centers, order="C"), new.preprocessing
        if steps.background is not None:
            shares = given_background(steps.background, bins, centers.shape[1]).copy()
            shares.flags.writeable, steps = False, steps._replace(background=shares)
        given = cast(centers, dtype)
        centers.flags.writeable = given.flags.writeable = False
        vars(self).update(
            _new=new._replace(centers=centers, preprocessing=steps),
            _kept=KeptCenters(centers, new.metric, steps.normalize),
            _given=given,
            _bins=Names.restored(*Names.stored(bins), centers.shape[1]),
            _n_threads=n_threads,
            _owner=owner,
        )
        return self

    def _with_threads(self, n_threads: int | None) -> Self:
        """Return one that shares this one's tables."""
        book = object.__new__(type(self))
        vars(book).update(vars(self), _n_threads=n_threads)
        return book

    @property
    def centers(self) -> Array:
        """The centers, read-only."""
        return self._given.view()

    @property
    def metric(self) -> str:
        """The divergence."""
        return self._new.metric.name

    @property
    def normalize(self) -> bool:
        """Whether rows are divided by their totals."""
        return self._new.preprocessing.normalize

    @property
    def smoothing(self) -> float:
        """The smoothing of new rows. After "auto", one with more empty bins may get more."""
        return self._new.preprocessing.smoothing

    @property
    def pseudocount(self) -> float:
        """What is added to every bin of new rows."""
        return self._new.preprocessing.pseudocount

    @property
    def background(self) -> Floats | None:
        """The shares in which smoothing is spread, or None for evenly."""
        return self._new.preprocessing.background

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
            return self._labels_of(self._read(X, pool))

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
        if (k := check_count(k, "k")) > len(self._given):
            raise ValueError(f"k is {k}, but the codebook has only {len(self._given)} centers")
        values, indices, dtype = self._nearest(X, k)
        return cast(values, result_dtype(dtype, self._given.dtype)), indices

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

    def bags(self, X: Histograms, groups: Any) -> Any:
        """Count how many rows of each group choose each center. Rows with no counts are left out.

        Parameters
        ----------
        X : array_like of shape (n, d)
            One histogram a row.
        groups : array_like of shape (n,)
            Integers from 0, such as the image that each descriptor is from.

        Returns
        -------
        scipy.sparse.csr_array of shape (groups.max() + 1, k)
            The counts.

        Examples
        --------
        >>> book = jeffreys.Codebook([[1, 9], [5, 5], [9, 1]])
        >>> book.bags([[8, 1], [9, 1], [1, 8]], [0, 0, 1]).toarray()
        array([[0, 0, 2],
               [1, 0, 0]])
        """
        from scipy import sparse

        with Pool(self._n_threads) as pool:
            dataset = self._read(X := unwrap(X, "X"), pool)
            groups = read_groups(groups, X.rows, dataset.n, "groups")
            words = np.asarray(self._labels_of(dataset))
        if (unlabeled := (groups < 0) & (words >= 0)).any():
            raise bad_label_error("groups", -1, Place(int(unlabeled.argmax())))
        shape = int(groups.max(initial=-1)) + 1, len(self._given)
        cells = groups[words >= 0], words[words >= 0]
        return sparse.csr_array((np.ones(len(cells[0]), np.int64), cells), shape=shape)

    def _read(
        self, X: Histograms, pool: Pool, weights: object = None, drops: bool = False
    ) -> Dataset:
        d = self._given.shape[1]
        if d == 1 and not self.normalize:
            X = unwrap(X, "X")._replace(may_have_one_bin=True)
        dataset = read_like(X, self._bins, d, pool, weights, self._owner, drops)
        return dataset.with_preprocessing(self._new.preprocessing)

    def _labels_of(self, dataset: Dataset, for_blanks: int | None = -1) -> Any:
        return dataset.map(self._answer, self._labels, for_blanks, dtype=np.int32)

    def _transform(self, X: Histograms, for_blanks: float | None) -> Any:
        with Pool(self._n_threads) as pool:
            dataset, tail = self._read(X, pool), (len(self._given),)
            dtype = result_dtype(dataset.dtype)
            return dataset.map(self._answer, self._divergences, for_blanks, dtype=dtype, tail=tail)

    def _nearest(
        self, X: Histograms, k: int, for_blanks: int | None = None
    ) -> tuple[Floats, Array, np.dtype[Any]]:
        with Pool(self._n_threads) as pool:
            dataset, shared = self._read(X, pool), (partial(self._both, k), for_blanks)
            both = np.asarray(dataset.map(self._answer, *shared, dtype=np.float64, tail=(2 * k,)))
        return both[:, :k].copy(), both[:, k:].astype(np.intp), dataset.dtype

    def _loss(self, X: Histograms, weights: object) -> float:
        with Pool(self._n_threads) as pool:
            dataset, size = self._read(X, pool, weights), self._given.size
            return float(dataset.reduce(self._loss_of, operator.add, result_size=size))

    # The tasks. As methods, they take the centers to a Dask worker once.

    def _answer(self, rows: RowBlock, pool: Pool, question: Any, for_blanks: float | None) -> Array:
        return self._new.answer(rows, pool, question, for_blanks)

    def _labels(self, searcher: Searcher) -> Labels:
        return searcher.labels(self._kept)

    def _both(self, k: int, searcher: Searcher) -> Floats:
        return np.hstack(searcher.nearest(self._kept, k))

    def _divergences(self, searcher: Searcher) -> Array:
        return searcher.pairwise(self._kept, result_dtype(searcher.rows.dtype))

    def _loss_of(self, rows: RowBlock) -> float:
        searcher, _ = self._new.searcher(rows, Pool(1))
        labeled = searcher.rows.replace(labels=self._labels(searcher))
        return direct_loss(labeled, self._new.centers, self._new.metric)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Codebook is immutable; make a new one")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("a Codebook is immutable; make a new one")

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __repr__(self) -> str:
        k, d = self._given.shape
        return f"<Codebook {k} x {d}, metric={self.metric!r}, smoothing={self.smoothing}>"

    def __getstate__(self) -> dict[str, Any]:
        centers, steps, metric, checks = self._new
        state = {"centers": centers, "dtype": self._given.dtype.name, "metric": metric.name}
        state |= {"auto": stored_auto(steps), "checks": checks, "bins": Names.stored(self._bins)}
        state |= {"n_threads": self._n_threads, "owner": self._owner}
        return storage.stamped(state | steps.stored())

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = storage.checked(state, self)
        if "centres" in state:
            state["centers"] = state["centres"]
        centers, metric = state["centers"], metric_named(state["metric"])
        if "auto" not in state:
            state["auto"] = migrated_auto(state["smooths_later"], centers, metric.name)
        settings = (state[name] for name in Preprocessing._fields[:4])
        steps = Preprocessing(*settings)._replace(auto=restored_auto(state["auto"]))
        new = NewRows(centers, steps, metric, state["checks"])
        values, kind = state["bins"]
        bins = Names.restored(values, kind, centers.shape[1])
        self._set(new, np.dtype(state["dtype"]), bins, state["n_threads"], state["owner"])


def is_fit(centers: object) -> bool:
    return isinstance(centers, Codebook) or hasattr(type(centers), "_codebook")


# Beside their owners and not in them, so that labeling rows changes no estimator's state.
_OF_FITS: "WeakKeyDictionary[object, tuple[object, Codebook]]" = WeakKeyDictionary()


def codebook_of(
    owner: object,
    centers: Any,
    steps: Preprocessing,
    metric: Metric,
    bins: Names | None,
    n_threads: int | None,
) -> Codebook:
    """Return the codebook of a fit. It is kept until the user edits the fit."""
    background = None if steps.background is None else np.asarray(steps.background).tolist()
    settings = steps[:3], background, id(steps.auto and steps.auto.mean), metric, Names.stored(bins)
    known, book = _OF_FITS.get(owner, (None, None))
    if book is None or known != settings or not _same(centers, book._given):
        dtype = result_dtype(getattr(centers, "dtype", np.dtype(float)))
        new = NewRows(checked_centers(centers), steps, metric)
        book = object.__new__(Codebook)._set(new, dtype, bins, None, "the fit")
        _OF_FITS[owner] = settings, book
    thread_count(n_threads)
    return book if n_threads is None else book._with_threads(n_threads)


def _same(centers: Any, known: Array) -> bool:
    plain = type(centers) is np.ndarray and centers.dtype == known.dtype
    return plain and np.array_equal(centers, known)


def refuse_blank_centers(centers: Floats, name: str) -> None:
    if not (occupied := centers.any(axis=1)).all():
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


def read_like(
    X: Histograms,
    bins: Names | None,
    d: int,
    pool: Pool,
    weights: object = None,
    owner: str = "the fit",
    drops: bool = False,
) -> Dataset:
    """Return the rows of X in the `d` bins of some centers. If it `drops`, X may have others."""
    X = unwrap(X, "X")
    order = (bin_places if drops else bin_order)(bins, X.bins, owner, "X")
    dataset = read_dataset(X, pool, weights)
    if order is None and dataset.d != d:
        unpaired = ". Unknown bins can be dropped only if both have labels of bins" * drops
        raise ValueError(f"X has {dataset.d} bins, but the centers have {d}{unpaired}")
    dataset = dataset if order is None else dataset.with_bins(order)
    dataset.bins = bins or X.bins
    return dataset


def as_frequencies(centers: Floats) -> Floats:
    # A fit's own centers stay as they are, so that near ties fall as they did there.
    done = np.abs(centers.sum(axis=1, keepdims=True) - 1) <= ROUNDED_SUM
    return centers if done.all() else np.where(done, centers, normalized(centers))


def refuse_empty_centers(centers: Floats, steps: Preprocessing, metric: Metric) -> None:
    if (steps.smoothing or steps.pseudocount) and not (metric.finite or centers.all()):
        raise DataError(
            "centers",
            "$argument has an empty bin at $place, so it is infinitely far from every smoothed "
            "row. It is not smoothed for you: use jeffreys.smooth, or pass $smoothing=0.",
            Place.of_index(first_true(centers == 0)),
        )


def steps_for_bare_centers(options: PreprocessingOptions, centers: Floats) -> Preprocessing:
    """Return the steps for new rows, where no fit says what "auto" and "mean" came to."""
    pseudocount, smoothing, normalize, background = options
    if is_mean(background):
        background = normalized(centers).mean(axis=0)
    if smoothing != "auto":
        return Preprocessing(pseudocount, smoothing, normalize, background)
    auto = auto_smoothing_of_centers(centers)
    return Preprocessing(pseudocount, 0.0, normalize, background, auto=auto)


def migrated_auto(smooths_later: bool, centers: Any, metric: str) -> StoredAuto:
    """Before format 7, a fit only said if "auto" had come to 0. Its centers stand in for it."""
    if not smooths_later or metric_named(metric).finite:
        return None
    auto = auto_smoothing_of_centers(np.asarray(centers, float))
    return None if auto is None else (auto.mean, auto.largest)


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
        n_threads=n_threads,
    )
    return book.predict(X)
