"""Real tensors of PyTorch and JAX. These are skipped unless `make test-tensors` installs both."""

import numpy as np
import pytest
from scipy import sparse, special

import jeffreys
from support import close, peak_and_result, same

torch = pytest.importorskip("torch")
jax = pytest.importorskip("jax")

# These are multiples of 1/8, so that every type holds them exactly.
Z = np.random.default_rng(0).integers(-30, 30, (40, 9)) / 8
START = special.softmax(Z[:3] / 2, axis=1)
DTYPES = ["float32", "float16", "bfloat16"]
MAKERS = {
    "torch": lambda X, dtype: torch.tensor(X, dtype=getattr(torch, dtype)),
    "torch with gradients": lambda X, dtype: MAKERS["torch"](X, dtype).requires_grad_() * 1,
    "torch parameter": lambda X, dtype: torch.nn.Parameter(MAKERS["torch"](X, dtype)),
    "torch by columns": lambda X, dtype: MAKERS["torch"](X.T.copy(), dtype).t(),
    "jax": lambda X, dtype: jax.numpy.asarray(X, dtype),
}
each_tensor = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
each_dtype = pytest.mark.parametrize("dtype", DTYPES)


def results(X, **input):
    return [
        jeffreys.divergence(X, X[0], **input),
        jeffreys.smooth(X, **input),
        jeffreys.frequency_centroid(X, **input),
        jeffreys.centroid([X, X[:, :]], axis=0, **input),
        jeffreys.CentroidAccumulator(**input).update(X).centroid(),
        jeffreys.pairwise_divergences(X, **input),
        jeffreys.NeighborIndex(X, **input).query(X, 3)[0],
        jeffreys.kmeans(X, 3, init=START, **input).centers,
        jeffreys.kmeans_many(X.reshape(2, 20, 9), 3, init=START, **input)[1].centers,
        jeffreys.silhouette_samples(X, np.arange(40) % 3, **input),
        jeffreys.JeffreysKMeans(3, init=START, **input).fit(X).transform(X),
        jeffreys.JeffreysNearestCentroid(**input).fit(X, np.arange(40) % 3).predict_proba(X),
    ]


@each_tensor
@each_dtype
@pytest.mark.parametrize(("rows", "input"), [(Z, "logits"), (Z + 4, "histograms")])
def test_a_tensor_gives_the_results_of_its_values(make, dtype, rows, input):
    plain = rows.astype(np.float32 if dtype == "float32" else float)
    pairs = zip(results(make(rows, dtype), input=input), results(plain, input=input), strict=True)
    for got, expected in pairs:
        assert type(got) is np.ndarray
        assert got.dtype == expected.dtype
        close(got, expected, 1e-6 if dtype == "float32" else 1e-9)


@each_tensor
@each_dtype
def test_a_tensor_is_read_in_place(make, dtype, monkeypatch):
    X = make(np.tile(Z, (50, 200)), dtype)
    for conversion in "to", "float", "double", "clone", "contiguous":  # which tracemalloc misses
        monkeypatch.setattr(torch.Tensor, conversion, None)
    peak, _ = peak_and_result(lambda X: jeffreys.centroid(X, input="logits", n_threads=1), X)
    assert peak < X.nbytes / 4


@each_tensor
@each_dtype
def test_weights_and_centers_may_be_tensors(make, dtype):
    X, weights = Z + 4, np.arange(40.0) % 4
    close(jeffreys.centroid(X, make(weights, dtype)), jeffreys.centroid(X, weights))
    same(jeffreys.predict(X, make(X[:3], dtype)), jeffreys.predict(X, X[:3]))
    fit = jeffreys.kmeans(X, 3, init=make(X[:3], dtype))
    same(fit.labels, jeffreys.kmeans(X, 3, init=X[:3]).labels)


def test_the_outputs_of_a_network_keep_their_graph():
    torch.manual_seed(0)
    logits = torch.nn.Linear(9, 20).double()(torch.tensor(Z))
    logs = logits.log_softmax(1)
    expected = ((logs.exp() - logs[0].exp()) * (logs - logs[0])).sum(1)
    close(jeffreys.divergence(logits, logits[0], input="logits"), expected.detach().numpy(), 1e-12)
    expected.sum().backward()


@pytest.mark.filterwarnings("ignore:Sparse")
@each_dtype
def test_a_sparse_tensor_is_read_as_sparse_rows(dtype):
    X = np.maximum(Z, 0)
    expected = jeffreys.js_centroid(sparse.csr_array(X))
    for tensor in MAKERS["torch"](X, dtype).to_sparse(), MAKERS["torch"](X, dtype).to_sparse_csr():
        close(jeffreys.js_centroid(tensor), expected, 1e-6)


def test_a_tensor_on_another_device_gets_a_remedy():
    with pytest.raises(TypeError, match=r"X is a tensor on the device meta.*Pass X\.cpu\(\)"):
        jeffreys.kmeans(torch.empty(5, 3, device="meta"), 2, input="logits")


def test_other_tensors_that_cannot_be_read_get_a_remedy():
    with pytest.raises(TypeError, match=r"float\(\)"):
        jeffreys.centroid(torch.ones(5, 3).to(torch.float8_e5m2))
    with pytest.raises(TypeError, match="no values inside jit"):
        jax.jit(jeffreys.centroid)(jax.numpy.ones((5, 3)))
