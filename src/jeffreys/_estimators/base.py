"""What the clustering estimators share."""

from typing import Any

import numpy as np
from sklearn import base
from sklearn.utils.validation import check_is_fitted

from jeffreys._data import (
    Labeled,
    Names,
    Preprocessing,
    StoredAuto,
    is_dask,
    restored_auto,
    stored_auto,
)
from jeffreys._estimators.common import HistogramEstimator, as_weights
from jeffreys._metrics import metric_named
from jeffreys._model.codebook import (
    Codebook,
    checked_centers,
    codebook_of,
    migrated_auto,
    steps_for_bare_centers,
)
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
    # These are as they were in the fit, whatever set_params does later.
    _fitted_pseudocount: float
    _fitted_normalize: bool
    _fitted_metric: str
    _auto: StoredAuto

    def _keep(self, centers: Array, steps: Preprocessing, metric: str) -> None:
        self.cluster_centers_, self._fitted_metric = centers, metric
        self._fitted_pseudocount, self._fitted_normalize = steps.pseudocount, steps.normalize
        self.smoothing_, self.background_ = steps.smoothing, steps.background
        self._auto = stored_auto(steps)

    def _codebook(self) -> Codebook:
        check_is_fitted(self)
        centers = self.cluster_centers_
        if hasattr(self, "smoothing_"):
            metric = metric_named(self._fitted_metric)
            fitted = self._fitted_pseudocount, self.smoothing_, self._fitted_normalize
            steps = Preprocessing(*fitted, self.background_, auto=restored_auto(self._auto))
        else:  # the user has set the centers of an estimator that was never fitted
            metric = metric_named(self.metric)
            options = metric.preprocessing(
                self.pseudocount, self.smoothing, self.centroid != "positive", self.background
            )
            steps = steps_for_bare_centers(options, checked_centers(centers))
        bins = Names.restored(*self._bins, np.shape(centers)[-1])
        return codebook_of(self, centers, steps, metric, bins, self.n_threads)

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
        sample_weight : float or array_like of shape (n,), optional
            Non-negative weights of the rows.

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
        sample_weight : float or array_like of shape (n,), optional
            Non-negative weights of the rows.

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

    def __getstate__(self) -> dict[str, Any]:
        # Lazy labels would tie the pickle to the data and its cluster.
        state = super().__getstate__()
        if is_dask(state.get("labels_")):
            state = {name: value for name, value in state.items() if name != "labels_"}
        return state

    def _migrated(self, state: dict[str, Any]) -> dict[str, Any]:
        if "smoothing_" in state and not state.keys() & {"_smooths_later", "_auto"}:  # format 1
            unsmoothed = not (state["smoothing_"] or state["_fitted_pseudocount"])
            state["_smooths_later"] = unsmoothed and state["smoothing"] == "auto"
            if "feature_names_in_" in state:
                state["_bins"] = state["feature_names_in_"].tolist(), "header"
        state.setdefault("metric", "jeffreys")
        if "smoothing_" in state:
            state.setdefault("_fitted_metric", "jeffreys")
        if "_smooths_later" in state:
            fit = state["cluster_centers_"], state["_fitted_metric"]
            state["_auto"] = migrated_auto(state.pop("_smooths_later"), *fit)
        return super()._migrated(state)
