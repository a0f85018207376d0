"""Exact centroids and fast k-means for histograms under the Jeffreys divergence."""

from typing import TYPE_CHECKING, Any

from jeffreys._centroid.accumulator import CentroidAccumulator
from jeffreys._centroid.functions import CentroidResult, frequency_centroid, positive_centroid
from jeffreys._cluster.kmeans import kmeans
from jeffreys._cluster.result import KMeansResult
from jeffreys._config import __version__, show_config
from jeffreys._divergence import divergence, kl_divergence, smooth
from jeffreys._neighbors import nearest, pairwise_divergences
from jeffreys._special import lambertw0, wrightomega

if TYPE_CHECKING:
    from jeffreys._estimators.kmeans import JeffreysKMeans as JeffreysKMeans
    from jeffreys._estimators.kmeans import MiniBatchJeffreysKMeans as MiniBatchJeffreysKMeans

# The estimators are left out, so that a star import does not need scikit-learn.
__all__ = [
    "CentroidAccumulator",
    "CentroidResult",
    "KMeansResult",
    "__version__",
    "divergence",
    "frequency_centroid",
    "kl_divergence",
    "kmeans",
    "lambertw0",
    "nearest",
    "pairwise_divergences",
    "positive_centroid",
    "show_config",
    "smooth",
    "wrightomega",
]

# Pickles then name the public path, and private modules stay free to move.
CentroidAccumulator.__module__ = CentroidResult.__module__ = KMeansResult.__module__ = __name__


def __getattr__(name: str) -> Any:
    if name in ("JeffreysKMeans", "MiniBatchJeffreysKMeans"):
        from jeffreys._estimators import kmeans as estimators

        return getattr(estimators, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
