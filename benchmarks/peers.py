"""What a user would write with NumPy and SciPy alone."""

import numpy as np
from scipy import sparse, special


def positive_centroid(X: np.ndarray) -> np.ndarray:
    a, g = X.mean(axis=0), np.exp(np.log(X).mean(axis=0))
    return a / special.lambertw(np.e * a / g).real


def frequency_centroids_of_means(a: np.ndarray, m: np.ndarray, steps: int = 4) -> np.ndarray:
    """Newton's method on the log of the centroid's sum, for all groups at once."""
    t = 1 + np.log(a) - m + np.log(np.exp(m).sum(axis=-1, keepdims=True))
    for _ in range(steps):
        omega = special.wrightomega(t)
        c = a / omega
        s = c.sum(axis=-1, keepdims=True)
        t += np.log(s) * s / (c / (1 + omega)).sum(axis=-1, keepdims=True)
    return c / s


def frequency_centroids(X: np.ndarray, steps: int = 4) -> np.ndarray:
    return frequency_centroids_of_means(X.mean(axis=-2), np.log(X).mean(axis=-2), steps)


def pairwise(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """The formula as it is written."""
    log_x, log_y = np.log(X), np.log(Y)
    own_x, own_y = (X * log_x).sum(axis=1), (Y * log_y).sum(axis=1)
    return own_x[:, None] + own_y - (X @ log_y.T + log_x @ Y.T)


def pairwise_in_place(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """One matrix product of inner size 2d, finished in place."""
    log_x, log_y = np.log(X), np.log(Y)
    out = np.hstack([X, log_x]) @ -np.hstack([log_y, Y]).T
    out += np.einsum("ij,ij->i", X, log_x)[:, None]
    out += np.einsum("ij,ij->i", Y, log_y)
    return out


def jeffreys_lloyd(X: np.ndarray, centers: np.ndarray, iterations: int) -> np.ndarray:
    (n, d), k = X.shape, len(centers)
    both, centers = np.hstack([X, np.log(X)]), centers.copy()
    for _ in range(iterations):
        logs = np.log(centers)
        own, other = (centers * logs).sum(axis=1), np.hstack([logs, centers]).T
        labels = np.hstack(
            [(own - both[i : i + 4096] @ other).argmin(1) for i in range(0, n, 4096)]
        )
        sizes = np.bincount(labels, minlength=k)
        sums = sparse.csc_array((np.ones(n), labels, np.arange(n + 1)), shape=(k, n)) @ both
        means = sums[sizes > 0] / sizes[sizes > 0, None]
        centers[sizes > 0] = frequency_centroids_of_means(means[:, :d], means[:, d:])
    return centers
