"""Names for the array types that the package passes around."""

from typing import Any, Literal, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Floats: TypeAlias = np.ndarray[Any, np.dtype[np.float64]]
Labels: TypeAlias = np.ndarray[Any, np.dtype[np.int32]]
Smoothing: TypeAlias = float | Literal["auto"]
# Anything that NumPy can read as real numbers, a SciPy sparse matrix or a Dask array.
Histograms: TypeAlias = Any
