"""`kmeans_many` against `kmeans`."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from jeffreys import kmeans, kmeans_many
from support import counts, patches, same, same_fit

pytestmark = pytest.mark.filterwarnings("ignore:X has only")


@pytest.mark.parametrize("n_threads", [1, 3])
def test_many_problems_are_each_a_seeded_fit(fallback_too, n_threads, rng):
    problems, weights = counts(2000, 8).reshape(50, 40, 8), rng.random((50, 40))
    for each in None, weights[0], weights:
        fits = kmeans_many(problems, 3, each, random_state=7, metric="kl", n_threads=n_threads)
        assert len(fits) == 50
        for i in range(0, 50, 7):
            own = each[i] if each is weights else each
            same_fit(fits[i], kmeans(problems[i], 3, own, random_state=7 + i, metric="kl"))


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
@pytest.mark.parametrize(
    "options", [{}, {"metric": "hellinger"}, {"centroid": "positive", "pseudocount": 1}]
)
def test_each_problem_of_a_stack_settles_its_own_smoothing_and_start(rng, dtype, options):
    problems, weights = rng.integers(1, 50, (64, 30, 20)).astype(dtype), rng.random((64, 30))
    problems[::3, 0, 0], problems[1::8] = 0, np.eye(20)[rng.integers(20, size=30)]
    weights[::6, 0], weights[2] = 0, weights[2] * 1e-20
    for w in None, weights:
        for i, fit in enumerate(
            kmeans_many(problems, 3, w, random_state=0, n_threads=1, **options)
        ):
            own = None if w is None else w[i]
            same_fit(fit, kmeans(problems[i], 3, own, random_state=i, **options))


def test_problems_of_any_size_and_kind():
    frame = pd.DataFrame(counts(30, 4), columns=list("abcd"))
    problems = [frame, sparse.csr_array(counts(50, 9)), da.from_array(counts(20, 5), 7)]
    inits = [frame[list("dcba")][:2] + 1, patches(2, 9), patches(2, 5)]
    weights = [np.arange(30), None, [1] * 20]
    fits = kmeans_many(problems, 2, weights, init=inits)
    for fit, X, own, init in zip(fits, problems, weights, inits, strict=True):
        same_fit(fit, kmeans(X, 2, own, init=init))
    assert fits[0].columns == list("abcd")
    assert kmeans_many([], 2) == kmeans_many(np.ones((0, 3, 3)), 2) == []


def test_one_start_for_all_or_one_for_each():
    problems = patches(120, 6).reshape(4, 30, 6)
    for init in (
        problems[:, :3],
        problems[0, :3],
        problems[:, :3].tolist(),
        problems[0, :3].tolist(),
    ):
        fits = kmeans_many(problems, 3, init=init)
        same_fit(fits[2], kmeans(problems[2], 3, init=init[2] if np.ndim(init) == 3 else init))


def test_a_generator_seeds_problems_apart():
    problems = np.stack([patches(60, 6)] * 6)
    first, second = (kmeans_many(problems, 8, random_state=np.random.default_rng(0)) for _ in "ab")
    same([fit.inertia for fit in first], [fit.inertia for fit in second])
    assert len({fit.inertia for fit in first}) > 1


def test_errors_name_the_problem():
    problems = patches(400, 6).reshape(40, 10, 6).copy()
    problems[[17, 30], 4, 2] = -1
    with pytest.raises(ValueError, match=r"problem 17: X has a negative .* row 4, bin 2"):
        kmeans_many(problems[:], 1, n_threads=3)
    with pytest.raises(ValueError, match="problem 1: n_clusters=5"):
        kmeans_many([problems[0], problems[1, :3]], 5)
    with pytest.raises(ValueError, match="init is given for 3 problems, and there are 40"):
        kmeans_many(problems, 2, init=problems[:3, :2])
    with pytest.raises(ValueError, match="for one, use kmeans"):
        kmeans_many(problems[0], 2)
    with pytest.raises(TypeError, match="'smothing'"):
        kmeans_many(problems, 2, smothing=0.1)
