"""Exact centroids and fast k-means for histograms under the Jeffreys divergence."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from jeffreys import _backend, _storage
from jeffreys._assess.choose import KChoice, choose_k
from jeffreys._assess.silhouette import silhouette_samples, silhouette_score
from jeffreys._assess.stability import StabilityReport, stability
from jeffreys._assess.summarize import summarize
from jeffreys._assess.summary import ClusterSummary
from jeffreys._centroid.accumulator import CentroidAccumulator
from jeffreys._centroid.functions import (
    centroid,
    frequency_centroid,
    js_centroid,
    positive_centroid,
    skew_centroid,
)
from jeffreys._centroid.result import CentroidResult
from jeffreys._config import __version__, show_config
from jeffreys._divergence import (
    chernoff_information,
    divergence,
    js_divergence,
    kl_divergence,
    skew_divergence,
    smooth,
)
from jeffreys._kmeans.fit import kmeans
from jeffreys._kmeans.many import kmeans_many
from jeffreys._kmeans.monitor import FitState
from jeffreys._model.codebook import Codebook, predict
from jeffreys._model.result import KMeansResult, load
from jeffreys._neighbors.index import NeighborIndex, nearest
from jeffreys._neighbors.pairwise import pairwise_divergences
from jeffreys._utils.messages import (
    FallbackWarning,
    JeffreysWarning,
    ShapeWarning,
    SmoothingWarning,
)

if TYPE_CHECKING:
    from jeffreys._estimators.classifier import JeffreysNearestCentroid as JeffreysNearestCentroid
    from jeffreys._estimators.kmeans import JeffreysKMeans as JeffreysKMeans
    from jeffreys._estimators.minibatch import MiniBatchJeffreysKMeans as MiniBatchJeffreysKMeans
    from jeffreys._estimators.neighbors import (
        JeffreysNeighborsTransformer as JeffreysNeighborsTransformer,
    )

# These are the ufuncs of the backend that was chosen at import.
lambertw0 = _backend.kernels.lambertw0
wrightomega = _backend.kernels.wrightomega

# The estimators are left out, so that a star import does not need scikit-learn.
__all__ = [
    "CentroidAccumulator",
    "CentroidResult",
    "ClusterSummary",
    "Codebook",
    "FallbackWarning",
    "FitState",
    "JeffreysWarning",
    "KChoice",
    "KMeansResult",
    "NeighborIndex",
    "ShapeWarning",
    "SmoothingWarning",
    "StabilityReport",
    "__version__",
    "centroid",
    "chernoff_information",
    "choose_k",
    "divergence",
    "frequency_centroid",
    "js_centroid",
    "js_divergence",
    "kl_divergence",
    "kmeans",
    "kmeans_many",
    "lambertw0",
    "load",
    "nearest",
    "pairwise_divergences",
    "positive_centroid",
    "predict",
    "show_config",
    "silhouette_samples",
    "silhouette_score",
    "skew_centroid",
    "skew_divergence",
    "smooth",
    "stability",
    "summarize",
    "wrightomega",
]

_ESTIMATORS = {
    "JeffreysKMeans": "kmeans",
    "JeffreysNearestCentroid": "classifier",
    "JeffreysNeighborsTransformer": "neighbors",
    "MiniBatchJeffreysKMeans": "minibatch",
}

_storage.publish(*(globals()[name] for name in __all__ if name != "__version__"))

_storage.keep_old_paths()


# Hidden from type checkers, which would otherwise accept any misspelled name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _ESTIMATORS:
            return getattr(_import_module(f"jeffreys._estimators.{_ESTIMATORS[name]}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
