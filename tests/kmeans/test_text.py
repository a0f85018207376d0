"""The default start on mostly empty rows."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import normalized_mutual_info_score

from jeffreys import kmeans
from support import close, documents, same


def blurred_topics():
    # Short documents, half of whose words are common to all topics.
    X, topics = documents(900, 4000, topics=5, length=12)
    common = 1 / np.arange(1, 4001)
    return X + np.random.default_rng(1).multinomial(12, common / common.sum(), 900), topics


def test_it_finds_topics_that_plain_starts_miss():
    X, topics = blurred_topics()
    X = sparse.csr_array(X)
    for seed in range(3):
        assert normalized_mutual_info_score(topics, kmeans(X, 5, random_state=seed).labels) > 0.9
    plain = kmeans(X, 5, init="random-partition", n_init=1, random_state=0)
    assert normalized_mutual_info_score(topics, plain.labels) < 0.7


@pytest.mark.parametrize("mode", ["frequency", "positive"])
def test_storage_and_weightless_rows_do_not_matter(fallback_too, mode):
    X = blurred_topics()[0][:200, :1500]
    expected = kmeans(X, 5, centroid=mode, random_state=0)
    padded = sparse.csr_array(np.vstack([X, np.ones((3, 1500))]))
    got = kmeans(padded, 5, np.arange(203) < 200, centroid=mode, random_state=0)
    same(got.labels[:200], expected.labels)
    close(got.centers, expected.centers, 1e-10)


@pytest.mark.parametrize(
    ("sizes", "metric"),
    [
        ([3000] + [20] * 11, "jeffreys"),
        ([3000] + [20] * 11, "jensen-shannon"),
        ([300] * 11 + [2], "kl"),
        ([30_000] * 2 + [10] * 10, "jeffreys"),  # more rows than the axes are found from
    ],
)
def test_small_groups_that_share_no_bin_are_found(rng, sizes, metric):
    groups = np.repeat(np.arange(12), sizes)
    counts = rng.poisson(100 * (1 + 9 * (len(groups) > 4000)), 10 * len(groups))
    bins = (10 * groups[:, None] + np.arange(10)).ravel()
    X = sparse.csr_array((counts, bins, np.arange(0, len(bins) + 1, 10)))
    for seed in range(2):
        labels = kmeans(X, 12, metric=metric, random_state=seed).labels
        assert normalized_mutual_info_score(groups, labels) > 1 - 1e-12


@pytest.mark.parametrize("scale", [1e-300, 1, 1e300])
def test_rows_that_share_no_bin(scale):
    assert sorted(kmeans(np.eye(20) * scale, 20, random_state=0).labels) == list(range(20))


def test_identical_rows():
    assert kmeans(np.eye(30)[[1] * 5], 3, random_state=0).inertia < 1e-25
