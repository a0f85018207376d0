"""The Euclidean k-means libraries, on two threads. faiss and superkmeans need float32."""

from collections.abc import Callable
from functools import partial

import faiss
import numpy as np
import sklearn.cluster
import sklearnex.cluster
from superkmeans import SuperKMeans

THREADS = 2
Iterations = Callable[[], int]  # runs some, and returns how many
Fit = Callable[[np.ndarray, int, int], np.ndarray]  # from rows, k and a seed to centers


def scikit_learn_iterations(X: np.ndarray, start: np.ndarray, most: int) -> dict[str, Iterations]:
    return {
        f"scikit-learn ({name})": partial(_iterate, sklearn.cluster, X, start, most, name)
        for name in ("lloyd", "elkan")
    }


def _iterate(library: object, X: np.ndarray, start: np.ndarray, most: int, algorithm: str) -> int:
    options = {"init": start, "n_init": 1, "max_iter": most, "tol": 0, "algorithm": algorithm}
    return library.KMeans(len(start), **options).fit(X).n_iter_


def all_iterations(X: np.ndarray, start: np.ndarray, most: int) -> dict[str, Iterations]:
    """Sampling and early stopping are off. superkmeans takes no start, and draws rows as we do."""
    (n, d), k = X.shape, len(start)

    def with_faiss() -> int:
        model = faiss.Kmeans(d, k, niter=most, max_points_per_centroid=n)
        model.train(X, init_centroids=start)
        return len(model.obj)

    def with_superkmeans() -> int:
        whole = {"sampling_fraction": 1.0, "max_points_per_cluster": n, "early_termination": False}
        model = SuperKMeans(k, d, hierarchical=False, iters=most, n_threads=THREADS, **whole)
        model.train(X)
        return len(model.iteration_stats)

    peers = scikit_learn_iterations(X, start, most)
    peers["scikit-learn-intelex"] = partial(_iterate, sklearnex.cluster, X, start, most, "lloyd")
    if X.dtype == np.float32:
        peers |= {"faiss": with_faiss, "superkmeans": with_superkmeans}
    return peers


def _default_fit(library: object, X: np.ndarray, k: int, seed: int, **options: str) -> np.ndarray:
    return library.KMeans(k, random_state=seed, **options).fit(X).cluster_centers_


def _faiss_fit(X: np.ndarray, k: int, seed: int) -> np.ndarray:
    model = faiss.Kmeans(X.shape[1], k, seed=seed)
    model.train(X)
    model.index.search(X, 1)
    return model.centroids


def _superkmeans_fit(
    X: np.ndarray, k: int, seed: int, hierarchical: bool, quantizer: str = "f32"
) -> np.ndarray:
    model = SuperKMeans(k, X.shape[1], hierarchical, quantizer, n_threads=THREADS, seed=seed)
    centers = model.train(X)
    model.assign_training_points(X, centers)
    return centers


FULL_FITS: dict[str, Fit] = {
    "scikit-learn (lloyd)": partial(_default_fit, sklearn.cluster),
    "scikit-learn (elkan)": partial(_default_fit, sklearn.cluster, algorithm="elkan"),
    "scikit-learn-intelex": partial(_default_fit, sklearnex.cluster),
}
# These train for a few iterations, most on a sample, and then label all the rows.
QUICK_FITS: dict[str, Fit] = {
    "faiss": _faiss_fit,
    "superkmeans (flat)": partial(_superkmeans_fit, hierarchical=False),
    "superkmeans (hierarchical)": partial(_superkmeans_fit, hierarchical=True),
    "superkmeans (sq8)": partial(_superkmeans_fit, hierarchical=True, quantizer="sq8"),
}
