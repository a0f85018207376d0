"""What all the estimators share: the bins of their fit, their tags and their storage."""

from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from jeffreys._data import ONE_BIN, Labeled, NameKind, Names, bin_order
from jeffreys._estimators.validation import as_matrix, check_features
from jeffreys._utils import storage
from jeffreys._utils.types import Floats, Histograms
from jeffreys._utils.warning import ShapeWarning, warn


class HistogramEstimator(BaseEstimator):  # type: ignore[misc]
    background_: Floats | None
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
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return storage.stamped(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(self._migrated(storage.checked(state, self)))

    def _migrated(self, state: dict[str, Any]) -> dict[str, Any]:
        """Fill in what older formats lack."""
        state.setdefault("background", None)
        if "smoothing_" in state:
            state.setdefault("background_", None)
        return state
