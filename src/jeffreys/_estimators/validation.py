"""What scikit-learn expects of an estimator's input, beyond what the functions do."""

from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils.validation import check_array

from jeffreys._data import (
    is_dask,
    is_sparse,
    real_array,
    refuse_masked,
)
from jeffreys._utils.types import Histograms


def as_matrix(X: Histograms) -> Any:
    # The values are left to the library, whose errors name the row and the bin.
    if is_dask(X) or is_sparse(X):
        return X
    refuse_masked(X, "X", "bin")
    matrix = check_array(X, dtype="numeric", ensure_all_finite=False, input_name="X")
    dtypes = X.dtypes if hasattr(X, "iloc") else [getattr(X, "dtype", None)]
    if any(getattr(dtype, "kind", None) == "O" for dtype in dtypes):
        real_array(X, "X")  # scikit-learn would turn text into numbers
    return matrix


def as_weights(sample_weight: Any, X: Any) -> Any:
    if not isinstance(sample_weight, Real):
        return sample_weight
    return np.full(
        (X.copy().compute_chunk_sizes() if np.isnan(X.shape[0]) else X).shape[0], sample_weight
    )
