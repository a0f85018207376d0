"""What `kmeans` returns."""

from dataclasses import dataclass, field
from typing import Any

from jeffreys._cluster.prediction import Predictor
from jeffreys._data import Preprocessing, is_dask
from jeffreys._utils import storage
from jeffreys._utils.types import Array, Floats, Histograms


@dataclass(eq=False)
class KMeansResult:
    """A clustering. `labels` and `inertia` belong to `centers`, converged or not."""

    centers: Array  # (n_clusters, d)
    labels: Any  # (n,); a lazy Dask array for Dask input
    inertia: float  # the weighted sum of J from the rows to their centres
    n_iter: int
    converged: bool
    history: Floats  # the loss after each iteration
    smoothing: float  # the value used
    pseudocount: float
    centroid: str
    columns: list[str] | None = field(default=None, repr=False)

    def predict(self, X: Histograms, *, n_threads: int | None = None) -> Any:
        """Return the nearest centre of each row of X, prepared as in the fit."""
        preprocessing = Preprocessing(self.pseudocount, self.smoothing, self.centroid != "positive")
        return Predictor(self.centers, preprocessing, n_threads, self.columns).predict(X)

    def __getstate__(self) -> dict[str, Any]:
        # Lazy labels would tie the pickle to the data and its cluster.
        labels = None if is_dask(self.labels) else self.labels
        return storage.stamped(vars(self) | {"labels": labels})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(storage.checked(state, self))
