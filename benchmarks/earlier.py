"""The earlier methods that the paper cites, in plain NumPy. Rows are frequencies without zeros."""

import numpy as np
from scipy import sparse

TOLERANCE = 1e-14
MAX_STEPS = 300


def sided_centroids(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the arithmetic mean a, and the normalized geometric mean G."""
    g = np.exp(np.log(X).mean(axis=0))
    return X.mean(axis=0), g / g.sum()


def nested_newton(X: np.ndarray) -> tuple[np.ndarray, int]:
    """Veldhuis (2002): Newton's method on the multiplier, around Newton's method in each bin.

    Return the centroid and the inner steps in all.
    """
    a, G = sided_centroids(X)
    gap, multiplier, steps = np.log(a / G) + 1, 0.0, 0
    v = np.where(gap > 1, np.log(np.maximum(gap, 1)), gap - 1)  # log(a / c)
    for _ in range(MAX_STEPS):
        for _ in range(MAX_STEPS):
            w = np.exp(v)
            change = (w + v - gap - multiplier) / (w + 1)
            v, steps = v - change, steps + 1
            if np.abs(change).max() ** 2 < TOLERANCE:  # the error left is below its square
                break
        w = np.exp(v)
        c = a / w
        if abs(excess := c.sum() - 1) < TOLERANCE:
            return c, steps
        multiplier += excess / (c / (1 + w)).sum()
    raise ArithmeticError("the nested Newton solver did not converge")


def geodesic_bisection(X: np.ndarray, exponential: bool = False) -> tuple[np.ndarray, int]:
    """Nielsen and Nock (2009): bisect a geodesic from a to G for KL(a:c) = KL(c:G).

    The geodesic is straight in the frequencies, or else in their logs. Return c and the steps.
    """
    a, G = sided_centroids(X)
    log_a, log_G = np.log(a), np.log(G)
    low, high, steps = 0.0, 1.0, 0
    while high - low > TOLERANCE:
        t, steps = (low + high) / 2, steps + 1
        c = np.exp(log_a + t * (log_G - log_a)) if exponential else a + t * (G - a)
        c /= c.sum()
        log_c = np.log(c)
        low, high = (t, high) if a @ (log_a - log_c) < c @ (log_c - log_G) else (low, t)
    return c, steps


def mixed_kmeans(X: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, int]:
    """Nock, Luosto and Kivinen (2008): two centers a cluster, and rows go by KL(G:x) + KL(x:a).

    Return the labels and the iterations, once no label changes.
    """
    (n, d), k = X.shape, len(start)
    rows, labels = np.hstack([X, np.log(X)]), np.full(n, -1)
    a, G = start.copy(), start.copy()
    for iteration in range(1, MAX_STEPS + 1):
        # x . log x is the same for every cluster.
        found = ((G * np.log(G)).sum(axis=1) - rows @ np.hstack([np.log(a), G]).T).argmin(axis=1)
        if np.array_equal(found, labels):
            return labels, iteration
        labels, sizes = found, np.bincount(found, minlength=k)
        members = sparse.csc_array((np.ones(n), labels, np.arange(n + 1)), shape=(k, n))
        used = sizes > 0  # an empty cluster keeps its centers
        means = (members @ rows)[used] / sizes[used, None]
        g = np.exp(means[:, d:])
        a[used], G[used] = means[:, :d], g / g.sum(axis=1, keepdims=True)
    raise ArithmeticError("mixed Bregman k-means did not converge")
