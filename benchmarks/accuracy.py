"""The worst errors against mpmath, on every backend, for the samples that the tests use."""

import sys
from pathlib import Path

import numpy as np

import jeffreys
from harness import heading, machine, relative_error, row
from jeffreys import _backend

sys.path[:0] = [str(Path(__file__).parents[1] / name) for name in ("tests", "examples")]
import exact
from centroid.test_centroid import case
from centroid.test_jensen_shannon import JS_CASES, js_case
from conftest import using
from native.test_special import sample
from support import EXACT, patches


def special(region: str, name: str) -> str:
    x, expected = sample(region)
    return f"{exact.worst_ulps(getattr(_backend.kernels, name)(x), expected):.2f} ulp"


def near_pairs() -> tuple[np.ndarray, np.ndarray]:
    rng, p = np.random.default_rng(0), patches(150, 64)
    return p, p * np.exp(np.logspace(-15, 0, len(p))[:, None] * rng.normal(size=p.shape))


def divergences(metric: str) -> str:
    p, q = near_pairs()
    expected = [*map(exact.DIVERGENCES[metric], p, q)]
    return f"{relative_error(jeffreys.divergence(p, q, metric=metric), expected):.0e}"


def pairwise() -> str:
    p, q = near_pairs()
    expected = [*map(exact.divergence, p, q)]
    return f"{relative_error(jeffreys.pairwise_divergences(p, q).diagonal(), expected):.0e}"


def centroid_error(X: np.ndarray, weights: object, positive: np.ndarray, unit: np.ndarray) -> float:
    normal = unit > 1e-300
    found = [jeffreys.frequency_centroid(X, weights, method=method)[normal] for method in EXACT]
    error = relative_error(jeffreys.positive_centroid(X, weights), positive)
    return max(error, relative_error(found, unit[normal]))


def centroids(*names: str) -> str:
    cases = [(X, weights, *expected) for X, weights, _, *expected in map(case, names)]
    return f"{max(centroid_error(*each) for each in cases):.0e}"


def many_rows() -> str:
    distinct, picks = patches(50, 16), np.random.default_rng(0).integers(50, size=3_000_000)
    oracles = exact.positive_centroid, exact.frequency_centroid
    expected = [oracle(distinct, np.bincount(picks)) for oracle in oracles]
    return f"{centroid_error(distinct[picks], None, *expected):.0e}"


def finite_centroids(metric: str) -> str:
    errors = [
        relative_error(jeffreys.centroid(X, weights, metric=metric)[c > 1e-300], c[c > 1e-300])
        for X, weights, _ in map(js_case, JS_CASES)
        for c in [exact.CENTROIDS[metric](X, weights)]
    ]
    return f"{max(errors):.0e}"


CHECKS = {
    ("W0, x ≥ 0", "2 ulp"): lambda: special("positive", "lambertw0"),
    ("W0, x < 0", "4 ulp"): lambda: special("negative", "lambertw0"),
    ("ω", "4 ulp"): lambda: special("omega", "wrightomega"),
    ("J, nearly equal rows included", "1e-13"): lambda: divergences("jeffreys"),
    ("KL, likewise", "1e-13"): lambda: divergences("kl"),
    ("Jensen-Shannon, likewise", "1e-13"): lambda: divergences("jensen-shannon"),
    ("Hellinger, likewise", "1e-13"): lambda: divergences("hellinger"),
    ("chi-squared, likewise", "1e-13"): lambda: divergences("chi-squared"),
    ("pairwise, likewise", "1e-9"): pairwise,
    ("centroids of real histograms", "2e-14"): lambda: centroids("real", "weighted", "tiny floor"),
    ("centroids of 3 million rows", "1e-13"): many_rows,
    ("centroids, 1e-300 to 1e300", "1e-12"): lambda: centroids("vast", "vast weighted"),
    ("Jensen-Shannon centroids, with empty bins", "1e-12"): lambda: finite_centroids(
        "jensen-shannon"
    ),
    ("Hellinger centroids, likewise", "1e-12"): lambda: finite_centroids("hellinger"),
}


def main() -> None:
    print(machine())
    heading("Quantity", "Promised", *_backend.available)
    for names, check in CHECKS.items():
        errors = []
        for backend in _backend.available:
            with using(backend):
                errors.append(check())
        row(*names, *errors)


if __name__ == "__main__":
    main()
