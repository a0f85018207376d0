import numpy as np
import pytest

import jeffreys
from support import counts, peak_and_result, same


def fit_and_predict(X):
    result = jeffreys.kmeans(X, 20, random_state=0, max_iter=3, n_threads=2)
    return np.r_[result.centers.ravel(), result.predict(X, n_threads=2)[::50]]


@pytest.mark.parametrize("dtype", ["uint16", "float32", ">f8"])
@pytest.mark.slow
def test_a_mapped_file_is_streamed(dtype, tmp_path):
    X = np.tile(counts(20_000, 256), (3, 1)).astype(dtype)
    np.save(tmp_path / "rows.npy", X)
    mapped = np.load(tmp_path / "rows.npy", mmap_mode="r")
    for call in fit_and_predict, lambda X: jeffreys.frequency_centroid(X, smoothing="auto"):
        peak, got = peak_and_result(call, mapped)
        same(got, call(X))
        assert peak < X.size  # a copy or cache of any type needs a byte for each value


def test_the_fallback_reads_a_mapped_file(fallback_too, tmp_path):
    X = counts(500, 32)
    X.tofile(tmp_path / "rows")
    mapped = np.memmap(tmp_path / "rows", X.dtype, "r", shape=X.shape)
    same(fit_and_predict(mapped), fit_and_predict(X))
