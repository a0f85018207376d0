"""Classification by the nearest centroid of a class."""

import math
from typing import Any, Literal, Self

import numpy as np
from scipy import optimize, special
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import validate_data

from jeffreys import _storage
from jeffreys._data import (
    Names,
    PreprocessingOptions,
    RowSampler,
    as_input,
    read_dataset,
    read_vector,
    read_weights,
    row_order,
)
from jeffreys._estimators.common import HistogramEstimator, as_matrix, as_weights
from jeffreys._kmeans.problem import FitData
from jeffreys._metrics import JEFFREYS
from jeffreys._metrics.jeffreys import SOLVERS, solve
from jeffreys._model.codebook import Codebook
from jeffreys._utils.checks import check_choice
from jeffreys._utils.containers import is_dask, refuse_masked
from jeffreys._utils.floating import (
    own_floating_point,
    own_floating_point_in_methods,
    representable,
)
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Background, Floats, Histograms, Input, Smoothing

# The temperature is one number, so a small sample fixes it. These are its most rows, and its most
# pairs of a row and a class.
CALIBRATED_ROWS = 2000
CALIBRATED_PAIRS = 2**16
# The log of the mean gap between divergences over the temperature is sought in this range, which
# runs from nearly even probabilities to certainty.
LOG_RANGE = -7.0, 25.0
# No more rows than this count toward certainty, so that no probability rounds to 0.
MAX_ROWS = 1e6


@own_floating_point_in_methods
class JeffreysNearestCentroid(ClassifierMixin, HistogramEstimator):  # type: ignore[misc]
    """A classifier that gives a row the class whose exact centroid is nearest under J.

    It needs the ``sklearn`` extra. A row with no counts is left out of the fit, and is an error
    where a class is asked for.

    Parameters
    ----------
    centroid : {"frequency", "positive", "normalized"}, default "frequency"
        As in `kmeans`.
    smoothing, pseudocount, background, input, n_threads : optional
        As in `kmeans`.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The classes that have weight, sorted. Ties go to the first.
    centroids_ : ndarray of shape (n_classes, d)
        Their centroids.
    temperature_ : float
        What `predict_proba` divides J by. It is 1 in a model stored in format 5 or earlier.
    smoothing_ : float
        The smoothing that was used, and that new rows get.
    background_ : ndarray of shape (d,) or None
        The shares in which it is spread. None is evenly.
    n_features_in_ : int
        The number of bins.
    feature_names_in_ : ndarray of shape (d,)
        Their names, if they are all text.

    Examples
    --------
    >>> X, y = [[9, 1], [8, 2], [2, 8], [1, 9]], ["dark", "dark", "light", "light"]
    >>> jeffreys.JeffreysNearestCentroid().fit(X, y).centroids_.round(2)
    array([[0.85, 0.15],
           [0.15, 0.85]])
    """

    classes_: Array
    centroids_: Array
    temperature_: float
    smoothing_: float
    _book: Codebook
    _stored_as = "classifier"

    def __init__(
        self,
        *,
        centroid: Literal["frequency", "positive", "normalized"] = "frequency",
        smoothing: Smoothing = "auto",
        pseudocount: float = 0.0,
        background: Background = None,
        input: Input = "histograms",
        n_threads: int | None = None,
    ) -> None:
        self.centroid = centroid
        self.smoothing = smoothing
        self.pseudocount = pseudocount
        self.background = background
        self.input = input
        self.n_threads = n_threads

    def fit(self, X: Histograms, y: Any, sample_weight: Any = None) -> Self:
        """Find the centroid of each class.

        Parameters
        ----------
        X : array_like of shape (n, d)
            One histogram a row.
        y : array_like of shape (n,)
            Each row's class.
        sample_weight : float, array_like of shape (n,) or "totals", optional
            Non-negative weights of the rows. With "totals", each row counts by its sum.

        Returns
        -------
        self
            The fitted estimator.

        Examples
        --------
        >>> jeffreys.JeffreysNearestCentroid().fit([[9, 1], [1, 9]], ["b", "a"]).classes_.tolist()
        ['a', 'b']
        """
        kind = check_choice(self.centroid, "centroid", ("frequency", "positive", "normalized"))
        options = PreprocessingOptions.checked(
            self.pseudocount, self.smoothing, kind != "positive", self.background
        )
        matrix = as_matrix(X)
        # On an estimator of its own, because scikit-learn would look for the last fit's features.
        y = validate_data(JeffreysNearestCentroid(), y=_plain_labels(y, matrix.rows))
        check_classification_targets(y)
        n = matrix.values.shape[0]
        if len(y) != n:
            raise ValueError(f"y must have one entry for each of the {n} rows of X; got {len(y)}")
        classes, groups = np.unique(y, return_inverse=True)
        with Pool(self.n_threads) as pool:
            dataset = read_dataset(
                as_input(matrix, self.input), pool, as_weights(sample_weight, matrix)
            )
            data = FitData.load(dataset, options, JEFFREYS)
            sums = JEFFREYS.group_sums(data.dataset.with_labels(groups), len(classes))
            centroids = solve(*sums.means(), SOLVERS[kind])[sums.has_weight()]
            centroids = representable(centroids, data.dtype)
            temperature = _temperature(
                data, centroids, sums.has_weight().cumsum()[groups] - 1, pool
            )
        self._keep_features(X, matrix)
        self.classes_ = classes[sums.has_weight()]
        self.temperature_ = temperature
        steps = data.dataset.preprocessing
        self._book = Codebook._of_fit(centroids, data.dtype, steps, JEFFREYS, None)
        self.centroids_ = self._book.centers.copy()
        self.smoothing_ = steps.smoothing
        self.background_ = steps.background
        return self

    def _centroids(self) -> Codebook:
        return self._book._following(self.centroids_, self.n_threads, background=self.background_)

    def predict(self, X: Histograms) -> Any:
        """Return the class of each row.

        Parameters
        ----------
        X : array_like of shape (n, d)
            One histogram a row.

        Returns
        -------
        ndarray of shape (n,)
            The classes; lazy for Dask input.

        Examples
        --------
        >>> model = jeffreys.JeffreysNearestCentroid().fit([[9, 1], [1, 9]], ["dark", "light"])
        >>> model.predict([[70, 30]]).tolist()
        ['dark']
        """
        X = self._like_the_fit(X)
        book = self._centroids()
        classes = self.classes_.copy()
        with Pool(self.n_threads) as pool:
            nearest = book._labels(book._read(X, pool), for_blanks=None)
        if is_dask(nearest):
            return nearest.map_blocks(classes.take, meta=classes[:0])
        return classes[nearest]

    def decision_function(self, X: Histograms) -> Any:
        """Return minus J from each row to each centroid.

        Parameters
        ----------
        X : array_like of shape (n, d)
            One histogram a row.

        Returns
        -------
        ndarray of shape (n, n_classes)
            Lazy for Dask input. For two classes it is (n,): the second column less the first.

        Examples
        --------
        >>> model = jeffreys.JeffreysNearestCentroid().fit([[9, 1], [1, 9]], ["dark", "light"])
        >>> model.decision_function([[70, 30]]).round(2)
        array([-1.56])
        """
        X = self._like_the_fit(X)
        values = self._centroids()._transform(X, for_blanks=None)
        return values[:, 0] - values[:, 1] if len(self.classes_) == 2 else -values

    def predict_proba(self, X: Histograms) -> Any:
        """Return the probability of each class: the softmax of minus J over `temperature_`.

        The fit chooses the temperature that makes the classes of its own rows likeliest. Short
        texts are much nearer to a centroid that they are part of, so there it is too confident.

        Parameters
        ----------
        X : array_like of shape (n, d)
            One histogram a row.

        Returns
        -------
        ndarray of shape (n, n_classes)
            Each row adds up to 1; lazy for Dask input.

        Examples
        --------
        >>> model = jeffreys.JeffreysNearestCentroid().fit([[9, 1], [1, 9]], ["dark", "light"])
        >>> model.predict_proba([[90, 10], [50, 50]]).round(2)
        array([[0.75, 0.25],
               [0.5 , 0.5 ]])
        """
        X = self._like_the_fit(X)
        values = self._centroids()._transform(X, for_blanks=None)
        if is_dask(values):
            return values.map_blocks(probabilities, self.temperature_, meta=values._meta)
        return probabilities(values, self.temperature_)

    def score(self, X: Histograms, y: Any, sample_weight: Any = None) -> float:
        """Return the share of the rows that get their own class.

        Parameters
        ----------
        X : array_like of shape (n, d)
            One histogram a row.
        y : array_like of shape (n,)
            Each row's class.
        sample_weight : array_like of shape (n,) or "totals", optional
            Non-negative weights of the rows. With "totals", each row counts by its sum.

        Returns
        -------
        float
            The accuracy.

        Examples
        --------
        >>> model = jeffreys.JeffreysNearestCentroid().fit([[9, 1], [1, 9]], ["dark", "light"])
        >>> model.score([[70, 30], [40, 60]], ["dark", "dark"])
        0.5
        """
        rows = as_matrix(X).rows
        y = _plain_labels(y, rows)
        if isinstance(sample_weight, str):
            with Pool(self.n_threads) as pool:
                sample_weight = read_weights(sample_weight, rows, read_dataset(as_matrix(X), pool))
        elif sample_weight is not None:
            row_order(rows, read_vector(sample_weight, "sample_weight")[1], "sample_weight")
        return float(super().score(X, y, sample_weight))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # scikit-learn scores it on points in the plane, of which normalizing leaves one number.
        tags.classifier_tags.poor_score = self.centroid != "positive"
        return tags


_storage.publish(JeffreysNearestCentroid)


def _temperature(data: FitData, centroids: Floats, classes: Array, pool: Pool) -> float:
    size = max(min(CALIBRATED_ROWS, CALIBRATED_PAIRS // len(centroids)), 100)
    sampler = RowSampler(data.dataset.n, data.dataset.all_weights())
    numbers, weights = sampler.draw(size, np.random.default_rng(0))
    weights = np.ones(len(numbers)) if weights is None else weights
    searcher = data.searcher(data.dataset.take(numbers), len(centroids), pool)
    # A whole weight stands for so many rows.
    rows = max(float(data.true_loss(weights.sum())), len(numbers))
    divergences = searcher.pairwise(centroids, np.dtype(float))
    return fitted_temperature(divergences, classes[numbers], weights, rows)


def _plain_labels(y: Any, rows: Names | None) -> Any:
    """Return y as scikit-learn can check it. It would miss the nulls of some containers."""
    if hasattr(y, "compute"):
        y, own = read_vector(y, "y")
        row_order(rows, own, "y")
        y = y.compute() if hasattr(y, "compute") else y
        refuse_masked(y, "y", "row")
    elif hasattr(type(y), "iloc"):
        row_order(rows, Names(y.index), "y")
    elif hasattr(type(y), "dims"):
        row_order(rows, read_vector(y, "y")[1], "y")
    finder = next((name for name in ("isna", "is_null") if hasattr(type(y), name)), None)
    if finder and np.asarray(getattr(y, finder)()).any():
        raise ValueError("y contains NaN or another missing value; every row needs a class")
    return y


@own_floating_point
def probabilities(divergences: Array, temperature: float) -> Array:
    gaps = _gaps(divergences.astype(np.float64))
    return np.asarray(special.softmax(-gaps / temperature, axis=1), divergences.dtype)


def _gaps(divergences: Floats) -> Floats:
    finite = np.minimum(divergences, np.finfo(float).max)
    return np.asarray(finite - finite.min(axis=1, keepdims=True))


def fitted_temperature(divergences: Floats, classes: Array, weights: Floats, rows: float) -> float:
    """Return the temperature that makes these rows' classes likeliest.

    As in Platt's scaling, 1 / (rows + 2) of each row is given to the other classes. Otherwise the
    temperature of classes that do not overlap would be 0.
    """
    gaps = _gaps(divergences)
    shares = weights / weights.sum()
    k = divergences.shape[1]
    scale: float = float(shares @ (gaps / k).sum(axis=1))
    if not 0 < scale < math.inf:
        return 1.0
    gaps = gaps / scale
    doubt = 1 / (min(rows, MAX_ROWS) + 2)
    own = float(shares @ gaps[np.arange(len(gaps)), classes])
    observed = (1 - doubt) * own + doubt * (k - own) / (k - 1)

    def excess(log: float) -> float:
        expected = (special.softmax(-math.exp(log) * gaps, axis=1) * gaps).sum(axis=1)
        return float(shares @ expected - observed)

    low, high = LOG_RANGE
    if excess(low) <= 0 or excess(high) >= 0:
        return scale * math.exp(-low if excess(low) <= 0 else -high)
    return scale * math.exp(-optimize.brentq(excess, low, high))
