"""Centers that are prepared once, and the one way to label new rows."""

import operator
from functools import partial
from typing import Any, NoReturn, Self
from weakref import WeakKeyDictionary

import numpy as np

from jeffreys._cluster.fit_data import FitData, refuse_blank_centers
from jeffreys._cluster.lloyd.direct_loss import direct_loss
from jeffreys._cluster.model.new_rows import (
    NewRows,
    as_frequencies,
    checked_centers,
    migrated_auto,
    read_like,
    refuse_empty_centers,
    steps_for_bare_centers,
)
from jeffreys._data import (
    Dataset,
    Names,
    Place,
    Preprocessing,
    RowBlock,
    bad_label_error,
    given_background,
    read_groups,
    restored_auto,
    stored_auto,
    unwrap,
)
from jeffreys._metrics import Metric, metric_named
from jeffreys._search import KeptCenters, Searcher
from jeffreys._utils import storage
from jeffreys._utils.arrays import cast, result_dtype
from jeffreys._utils.checks import check_count
from jeffreys._utils.floating import own_floating_point_in_methods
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


def final_labels(data: FitData, centers: Floats, labels: Any) -> Any:
    """Return a fit's labels. Rows that had no part in it get those of `predict`."""
    stats, steps = data.stats, data.dataset.preprocessing
    has_blanks = steps.needs_counts and stats.min_total == 0
    may_need_smoothing = steps.auto is not None and stats.min_share == 0
    if stats.rows == data.dataset.n or not (has_blanks or may_need_smoothing):
        return labels
    new = NewRows(centers, steps._replace(row_smoothing=None), data.metric, checks=False)
    book = object.__new__(Codebook)._set(new, centers.dtype, None, None, "the fit")
    return book._labels_of(data.dataset)
