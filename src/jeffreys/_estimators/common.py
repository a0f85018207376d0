"""What all the estimators share: the checks of their input, their tags and their storage."""

from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import validation
from sklearn.utils.validation import check_is_fitted

from jeffreys import _storage
from jeffreys._data import (
    ONE_BIN,
    Labeled,
    NameKind,
    Names,
    bin_order,
    check_matrix,
    encoded_array,
    real_array,
    unwrap,
)
from jeffreys._model.codebook import Codebook
from jeffreys._utils.containers import is_dask, is_real, refuse_masked, with_known_shape
from jeffreys._utils.messages import ShapeWarning, warn
from jeffreys._utils.types import Floats, Histograms


class HistogramEstimator(BaseEstimator):  # type: ignore[misc]
    background_: Floats | None
    _stored_as: _storage.Kind
    _bins: tuple[list[Any] | None, NameKind | None] = None, None

    def _keep_features(self, X: Histograms, matrix: Labeled) -> None:
        check_features(self, X, matrix, reset=True)
        self._bins = Names.stored(matrix.bins)
        if matrix.values.shape[1] == 1:
            warn(
                f"X has one feature, so all its rows have the same shape. {ONE_BIN}.", ShapeWarning
            )

    def _like_the_fit(self, X: Histograms) -> Labeled:
        check_is_fitted(self)
        matrix = as_matrix(X)
        check_features(self, X, matrix, reset=False)
        fitted = Names.restored(*self._bins, matrix.values.shape[1])
        if bin_order(fitted, matrix.bins, "the fit", "X") is not None:
            raise ValueError(
                "X has the bins of the fit in another order. As in scikit-learn, they must be in "
                "the same order; reorder them, or use the functions of jeffreys, such as "
                "jeffreys.kmeans, which pair them by label."
            )
        return matrix

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = self.input != "logits"
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = _storage.stamped(super().__getstate__())
        if "_book" in state:
            state["_book"] = state["_book"]._settings()
        # Lazy labels would tie the pickle to the data and its cluster.
        if is_dask(state.get("labels_")):
            del state["labels_"]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = _storage.upgraded(state, self._stored_as)
        if "_book" in state:
            state["_book"] = Codebook._of_settings(state["_book"])
        super().__setstate__(state)


def as_matrix(X: Histograms) -> Labeled:
    """Return X for an estimator, which reorders nothing that it pairs with the rows."""
    values, bins, rows, _ = unwrap(X, "X")
    given = Labeled(values, bins, rows and rows.kept_in_order(), may_have_one_bin=True)
    if not isinstance(values, np.ndarray):
        check_matrix(given, "X")
        return given._replace(values=with_known_shape(values)) if is_dask(values) else given
    if values.ndim == 1 and bins and bins.has_levels:
        check_matrix(given, "X")  # scikit-learn's advice would not fit
    # The values are left to the library, whose errors name the row and the bin.
    refuse_masked(values, "X", "bin")
    if values.dtype.kind == "V" or (values.dtype.kind == "O" and hasattr(X, "iloc")):
        values = encoded_array(values, "X")
    is_matrix = type(values) is np.ndarray and values.ndim == 2 and values.size
    if is_matrix and is_real(values.dtype):
        return given._replace(values=values)  # threads in check_array corrupt the warning filters
    matrix = validation.check_array(
        values, dtype="numeric", ensure_all_finite=False, input_name="X"
    )
    if values.dtype.kind == "O":
        real_array(values, "X")  # scikit-learn would turn text into numbers
    return given._replace(values=matrix)


def check_features(estimator: Any, X: Histograms, matrix: Labeled, reset: bool) -> None:
    """Keep or check `n_features_in_`, and `feature_names_in_` by scikit-learn's own rules."""
    # An Arrow table may also hold an index among its columns.
    frame = hasattr(type(X), "columns") and len(X.columns) == matrix.values.shape[1]
    named = X if frame else matrix.values
    validation.validate_data(estimator, named, reset=reset, skip_check_array=True)


def as_weights(sample_weight: Any, X: Labeled) -> Any:
    if isinstance(sample_weight, Real):
        return np.full(X.values.shape[0], sample_weight)
    return sample_weight


def as_random_state(value: Any) -> Any:
    """None stands for NumPy's global generator, so that `np.random.seed` repeats a fit."""
    return validation.check_random_state(value) if value is None or value is np.random else value
