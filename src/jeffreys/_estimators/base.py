"""What the clustering estimators share."""

from typing import Any

import numpy as np
from sklearn import base
from sklearn.utils.validation import check_is_fitted

from jeffreys._data import Labeled
from jeffreys._estimators.common import HistogramEstimator, as_weights
from jeffreys._kmeans.options import with_settings_of_init
from jeffreys._model.codebook import Codebook, is_fit
from jeffreys._utils.floating import own_floating_point_in_methods
from jeffreys._utils.types import Array, Histograms


@own_floating_point_in_methods
class CentersEstimator(
    base.ClassNamePrefixFeaturesOutMixin,  # type: ignore[misc]
    base.TransformerMixin,  # type: ignore[misc]
    base.ClusterMixin,  # type: ignore[misc]
    HistogramEstimator,
):
    """What follows from fitted centers."""

    cluster_centers_: Array
    labels_: Any
    inertia_: float
    n_iter_: int
    smoothing_: float
    n_threads: int | None
    _book: Codebook  # as it was in the fit, whatever set_params does later
    _stored_as = "clusterer"

    def _fit_settings(self, defaults: dict[str, Any]) -> dict[str, Any]:
        """Return the parameters. If `init` is a fit, its own replace those at their defaults."""
        settings = {name: getattr(self, name) for name in defaults}
        if not is_fit(settings["init"]):
            return settings
        changed = {
            name: value
            for name, value in settings.items()
            if not (np.isscalar(value) or value is None) or value != defaults[name]
        }
        return settings | with_settings_of_init(changed)

    def _keep(self, book: Codebook) -> None:
        self._book = book
        self.cluster_centers_ = book.centers.copy()
        self.smoothing_ = book.smoothing
        self.background_ = None if book.background is None else book.background.copy()

    def _codebook(self) -> Codebook:
        check_is_fitted(self)
        if hasattr(self, "_book"):
            shown = {"smoothing": self.smoothing_, "background": self.background_}
            return self._book._following(self.cluster_centers_, self.n_threads, **shown)
        # The user has set the centers of an estimator that was never fitted.
        return Codebook(
            self.cluster_centers_,
            metric=self.metric,
            normalize=self.centroid != "positive",
            smoothing=self.smoothing,
            pseudocount=self.pseudocount,
            background=self.background,
            input=self.input,
            n_threads=self.n_threads,
        )

    @property
    def _n_features_out(self) -> int:
        return len(self.cluster_centers_)

    def _new_rows(self, X: Histograms) -> tuple[Codebook, Labeled]:
        matrix = self._like_the_fit(X)
        return self._codebook(), matrix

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
        >>> X = [[9, 1], [8, 2], [2, 8], [1, 9]]
        >>> jeffreys.JeffreysKMeans(2, random_state=0).fit(X).predict([[70, 30]]).tolist()
        [1]
        """
        book, X = self._new_rows(X)
        return book.predict(X)

    def fit_predict(self, X: Histograms, y: Any = None, sample_weight: Any = None) -> Any:
        """Fit, and return the labels.

        Parameters
        ----------
        X : array_like of shape (n, d)
            One histogram a row.
        y : None
            Ignored.
        sample_weight : float, array_like of shape (n,) or "totals", optional
            Non-negative weights of the rows. With "totals", each row counts by its sum.

        Returns
        -------
        ndarray of shape (n,)
            The labels; lazy for Dask input. A row with no counts gets -1.

        Examples
        --------
        >>> X = [[9, 1], [8, 2], [2, 8], [1, 9]]
        >>> jeffreys.JeffreysKMeans(2, random_state=0).fit_predict(X).tolist()
        [1, 1, 0, 0]
        """
        return self.fit(X, sample_weight=sample_weight).labels_

    def transform(self, X: Histograms) -> Any:
        """Return the divergence from each row to each center.

        Parameters
        ----------
        X : array_like of shape (n, d)
            One histogram a row.

        Returns
        -------
        ndarray of shape (n, n_clusters)
            The divergences; lazy for Dask input. A row with no counts gets NaN.

        Examples
        --------
        >>> X = [[9, 1], [8, 2], [2, 8], [1, 9]]
        >>> jeffreys.JeffreysKMeans(2, random_state=0).fit(X).transform([[70, 30]]).round(2)
        array([[1.45, 0.14]])
        """
        book, X = self._new_rows(X)
        return book.transform(X)

    def score(self, X: Histograms, y: Any = None, sample_weight: Any = None) -> float:
        """Return minus the weighted sum of divergences from the rows to their nearest centers.

        Parameters
        ----------
        X : array_like of shape (n, d)
            One histogram a row.
        y : None
            Ignored.
        sample_weight : float, array_like of shape (n,) or "totals", optional
            Non-negative weights of the rows. With "totals", each row counts by its sum.

        Returns
        -------
        float
            Greater is better.

        Examples
        --------
        >>> X = [[9, 1], [8, 2], [2, 8], [1, 9]]
        >>> round(jeffreys.JeffreysKMeans(2, random_state=0).fit(X).score(X), 4)
        -0.0807
        """
        book, X = self._new_rows(X)
        return -book._loss(X, as_weights(sample_weight, X))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
