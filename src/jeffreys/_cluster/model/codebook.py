"""Centres that are prepared once, and the one way to label new rows."""

import operator
from functools import partial
from typing import Any, NoReturn, Self
from weakref import WeakKeyDictionary

import numpy as np

from jeffreys._cluster.fit_data import FitData, refuse_blank_centres
from jeffreys._cluster.lloyd.direct_loss import direct_loss
from jeffreys._cluster.model.new_rows import (
    NewRows,
    as_frequencies,
    checked_centres,
    read_like,
    refuse_empty_centres,
)
from jeffreys._data import (
    Dataset,
    Names,
    Preprocessing,
    RowBlock,
    given_background,
    is_mean,
    read_groups,
    unwrap,
)
from jeffreys._metrics import Metric, metric_named
from jeffreys._search import KeptCentres, Searcher
from jeffreys._utils import storage
from jeffreys._utils.arrays import cast, result_dtype
from jeffreys._utils.checks import check_count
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
from jeffreys._utils.warning import warn_of_infinite_neighbours


class Codebook:
    """Centres that are prepared once, to label new rows in calls of any size.

    It copies the centres, and never smooths them. It is immutable, can be pickled, and may be
    shared by threads. Its answers are exact, with ties to the lowest index. Labelled bins are
    paired by label.

    Parameters
    ----------
    centers : array_like of shape (k, d)
        They are normalised with the rows.
    metric : str, default "jeffreys"
        One of those of `divergence`.
    normalize : bool, default True
        Divide each row by its total.
    smoothing : float or "auto", default 0
        The share of each new row's total that is spread over its bins; see `smooth`. "auto"
        smooths by 0.1 just those rows that would be infinitely far from the centres.
    pseudocount : float, default 0
        Added to every bin of new rows first.
    background : array_like of shape (d,), optional
        The proportions in which smoothing spreads its share; see `smooth`.
    n_threads : int, optional
        By default, or if -1, the CPUs that this process may use. Results do not depend on it.

    See Also
    --------
    KMeansResult.codebook : One that answers as a fit does.

    Examples
    --------
    >>> book = jeffreys.Codebook([[1, 9], [5, 5], [9, 1]], smoothing=0.1)
    >>> book.predict([[7, 0], [4, 5]]).tolist()
    [2, 1]
    """

    _new: NewRows
    _kept: KeptCentres
    _given: Array  # the centres in the type that users see
    _bins: Names | None
    _n_threads: int | None
    _owner: str  # of the bins, in messages

    def __init__(
        self,
        centers: Histograms,
        *,
        metric: MetricName = "jeffreys",
        normalize: bool = True,
        smoothing: Smoothing = 0.0,
        pseudocount: float = 0.0,
        background: Background = None,
        n_threads: int | None = None,
    ) -> None:
        measure = metric_named(metric)
        options = measure.preprocessing(pseudocount, smoothing, normalize, background)
        if is_mean(background):
            raise ValueError("background='mean' needs a fit; with given centres, pass an array")
        thread_count(n_threads)
        centres = checked_centres(given := unwrap(centers, "centers"), "centers")
        refuse_blank_centres(centres, "centers")
        share = 0.0 if options.smoothing == "auto" else options.smoothing
        steps = Preprocessing(options.pseudocount, share, options.normalize, options.background)
        refuse_empty_centres(centres, steps, measure)
        centres = as_frequencies(centres) if steps.normalize else centres
        later = smoothing == "auto" and not steps.pseudocount
        dtype = result_dtype(np.dtype(given.values.dtype))
        self._set(NewRows(centres, steps, later, measure), dtype, given.bins, n_threads, "centers")

    def _set(
        self,
        new: NewRows,
        dtype: np.dtype[Any],
        bins: Names | None,
        n_threads: int | None,
        owner: str,
    ) -> Self:
        centres, steps = np.array(new.centres, order="C"), new.preprocessing
        if steps.background is not None:
            shares = given_background(steps.background, bins, centres.shape[1]).copy()
            shares.flags.writeable, steps = False, steps._replace(background=shares)
        given = cast(centres, dtype)
        centres.flags.writeable = given.flags.writeable = False
        vars(self).update(
            _new=new._replace(centres=centres, preprocessing=steps),
            _kept=KeptCentres(centres, new.metric, steps.normalize),
            _given=given,
            _bins=Names.restored(*Names.stored(bins), centres.shape[1]),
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
        """The centres, read-only."""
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
        """The smoothing of every new row."""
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
        """Return the nearest centre of each row.

        Parameters
        ----------
        X : array_like of shape (n, d)
            One histogram a row.

        Returns
        -------
        ndarray of shape (n,)
            The labels; lazy for Dask input.

        Examples
        --------
        >>> book = jeffreys.Codebook([[1, 9], [5, 5], [9, 1]])
        >>> book.predict([[70, 10]]).tolist()
        [2]
        """
        with Pool(self._n_threads) as pool:
            return self._labels_of(self._read(X, pool))

    def nearest(self, X: Histograms, k: int = 1) -> tuple[Array, Array]:
        """Return the k centres that are nearest to each row.

        Parameters
        ----------
        X : array_like of shape (n, d)
            One histogram a row.
        k : int, default 1
            The centres to return.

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
            raise ValueError(f"k is {k}, but the codebook has only {len(self._given)} centres")
        values, indices, dtype = self._nearest(X, k)
        warn_of_infinite_neighbours(values)
        return cast(values, result_dtype(dtype, self._given.dtype)), indices

    def transform(self, X: Histograms) -> Any:
        """Return the divergence from each row to each centre.

        Parameters
        ----------
        X : array_like of shape (n, d)
            One histogram a row.

        Returns
        -------
        ndarray of shape (n, k)
            The divergences; lazy for Dask input.

        Examples
        --------
        >>> book = jeffreys.Codebook([[1, 9], [5, 5], [9, 1]])
        >>> book.transform([[8, 2]]).round(2)
        array([[2.51, 0.42, 0.08]])
        """
        with Pool(self._n_threads) as pool:
            dataset, tail = self._read(X, pool), (len(self._given),)
            dtype = result_dtype(dataset.dtype)
            return dataset.map(self._answer, self._divergences, dtype=dtype, tail=tail)

    def bags(self, X: Histograms, groups: Any) -> Any:
        """Count how many rows of each group choose each centre.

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
        shape = int(groups.max(initial=-1)) + 1, len(self._given)
        return sparse.csr_array((np.ones(len(words), np.int64), (groups, words)), shape=shape)

    def _read(
        self, X: Histograms, pool: Pool, weights: object = None, drops: bool = False
    ) -> Dataset:
        d = self._given.shape[1]
        dataset = read_like(X, self._bins, d, pool, weights, self._owner, drops)
        return dataset.with_preprocessing(self._new.preprocessing)

    def _labels_of(self, dataset: Dataset) -> Any:
        return dataset.map(self._answer, self._labels, dtype=np.int32)

    def _nearest(self, X: Histograms, k: int) -> tuple[Floats, Array, np.dtype[Any]]:
        with Pool(self._n_threads) as pool:
            dataset, question = self._read(X, pool), partial(self._both, k)
            both = np.asarray(dataset.map(self._answer, question, dtype=np.float64, tail=(2 * k,)))
        return both[:, :k].copy(), both[:, k:].astype(np.intp), dataset.dtype

    def _loss(self, X: Histograms, weights: object) -> float:
        with Pool(self._n_threads) as pool:
            dataset, size = self._read(X, pool, weights), self._given.size
            return float(dataset.reduce(self._loss_of, operator.add, result_size=size))

    # The tasks. As methods, they take the centres to a Dask worker once.

    def _answer(self, rows: RowBlock, pool: Pool, question: Any) -> Array:
        return self._new.answer(rows, pool, question)

    def _labels(self, searcher: Searcher) -> Labels:
        return searcher.labels(self._kept)

    def _both(self, k: int, searcher: Searcher) -> Floats:
        return np.hstack(searcher.nearest(self._kept, k))

    def _divergences(self, searcher: Searcher) -> Array:
        return searcher.pairwise(self._kept, result_dtype(searcher.rows.dtype))

    def _loss_of(self, rows: RowBlock) -> float:
        searchers = (searcher for _, searcher in self._new.searchers(rows, Pool(1)))
        labelled = (each.rows.replace(labels=self._labels(each)) for each in searchers)
        return sum(direct_loss(part, self._new.centres, self._new.metric) for part in labelled)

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
        centres, steps, later, metric, checks = self._new
        state = {"centres": centres, "dtype": self._given.dtype.name, "metric": metric.name}
        state |= {"smooths_later": later, "checks": checks, "bins": Names.stored(self._bins)}
        state |= {"n_threads": self._n_threads, "owner": self._owner}
        return storage.stamped(state | steps._asdict())

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = storage.checked(state, self)
        centres, metric = state["centres"], metric_named(state["metric"])
        steps = Preprocessing(*(state[name] for name in Preprocessing._fields))
        new = NewRows(centres, steps, state["smooths_later"], metric, state["checks"])
        values, kind = state["bins"]
        bins = Names.restored(values, kind, centres.shape[1])
        self._set(new, np.dtype(state["dtype"]), bins, state["n_threads"], state["owner"])


def plain_codebook(new: NewRows) -> Codebook:
    """Return one for checked centres, and rows that have been read."""
    return object.__new__(Codebook)._set(new, new.centres.dtype, None, None, "the fit")


# Beside their owners and not in them, so that labelling rows changes no estimator's state.
_OF_FITS: "WeakKeyDictionary[object, tuple[object, Codebook]]" = WeakKeyDictionary()


def codebook_of(
    owner: object,
    centres: Any,
    steps: Preprocessing,
    smooths_later: bool,
    metric: Metric,
    bins: Names | None,
    n_threads: int | None,
) -> Codebook:
    """Return the codebook of a fit. It is kept until the user edits the fit."""
    background = None if steps.background is None else np.asarray(steps.background).tolist()
    settings = steps[:3], background, smooths_later, metric, Names.stored(bins)
    known, book = _OF_FITS.get(owner, (None, None))
    if book is None or known != settings or not _same(centres, book._given):
        dtype = result_dtype(getattr(centres, "dtype", np.dtype(float)))
        new = NewRows(checked_centres(centres), steps, smooths_later, metric)
        book = object.__new__(Codebook)._set(new, dtype, bins, None, "the fit")
        _OF_FITS[owner] = settings, book
    thread_count(n_threads)
    return book if n_threads is None else book._with_threads(n_threads)


def _same(centres: Any, known: Array) -> bool:
    plain = type(centres) is np.ndarray and centres.dtype == known.dtype
    return plain and np.array_equal(centres, known)


def final_labels(data: FitData, centres: Floats, labels: Any, smooths_later: bool) -> Any:
    """Return a fit's labels. Rows of weight 0 may have empty bins, and get those of `predict`."""
    if not smooths_later or data.metric.serves_all(data.stats):
        return labels
    new = NewRows(centres, data.dataset.preprocessing, True, data.metric, checks=False)
    return plain_codebook(new)._labels_of(data.dataset)
