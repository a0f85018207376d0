"""Control of a fit: going on from another, growing k, frozen centers and the callback."""

import os
import pickle
import threading

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import jeffreys
from jeffreys import Codebook, JeffreysKMeans, MiniBatchJeffreysKMeans, kmeans, kmeans_many
from support import (
    all_pairs,
    close,
    counts,
    documents,
    each_metric,
    patches,
    prepared,
    python,
    same,
    same_fit,
)

FORMS = {"dense": np.asarray, "sparse": sparse.csr_array, "dask": lambda X: da.from_array(X, 250)}
each_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
# The compiled loop, the Python one, and each kind of start.
FITS = {
    "compiled": lambda: (counts(900, 16), {}),
    "python": lambda: (counts(900, 16), {"algorithm": "lloyd"}),
    "hierarchical": lambda: (counts(30_000, 16).astype(np.float32), {}),
    "fast": lambda: (counts(30_000, 16), {"algorithm": "fast", "weights": np.full(30_000, 5.0)}),
    "stand-in": lambda: (counts(7000, 16), {"metric": "jensen-shannon"}),
    "annealed": lambda: (sparse.csr_array(documents(900, 600, topics=6)[0]), {}),
    "growing": lambda: (counts(7000, 16), {"init": patches(2, 16), "frozen": [1]}),
    "dask": lambda: (da.from_array(counts(900, 16), 300), {}),
}
each_fit = pytest.mark.parametrize("case", FITS.values(), ids=FITS)


def groups(count, size=60, d=30):
    rng = np.random.default_rng(1)
    labels = np.arange(count * size) % count
    shares = rng.dirichlet(np.ones(d), count)
    return rng.multinomial(400, shares[labels]), labels, shares


def assert_exact(fit, X, weights=1.0):
    values = all_pairs(prepared(X, fit), fit.centers, fit.metric)
    same(np.asarray(fit.labels), values.argmin(axis=1))
    close(fit.inertia, np.sum(weights * values.min(axis=1)), 1e-10)


@each_metric
@pytest.mark.parametrize("holder", [lambda fit: fit, Codebook])
def test_a_fit_goes_on_from_another(metric, holder):
    X, options = counts(900, 16), {"metric": metric, "smoothing": 0.03, "background": "mean"}
    first = kmeans(X, 6, max_iter=2, random_state=0, **options)
    expected = kmeans(X[:500], 6, init=first.centers, **options | {"background": first.background})
    got = kmeans(X[:500], 6, init=holder(first))
    same_fit(got, expected)
    assert got.metric == metric


def test_given_settings_win_even_if_they_are_the_defaults():
    X = counts(300, 16)
    first = kmeans(X, 3, metric="kl", pseudocount=2, smoothing=0.3, random_state=0)
    got = kmeans(X, 3, init=first, metric="jeffreys", smoothing="auto", pseudocount=0.0)
    same_fit(got, kmeans(X, 3, init=first.centers))
    assert kmeans(X, 3, init=kmeans(X, 3, centroid="positive")).centroid == "positive"


def test_a_fit_that_needed_no_smoothing_takes_rows_that_do():
    X = counts(300, 16)
    for first in kmeans(X + 1, 3), kmeans(X + 1, 3, metric="hellinger"):
        assert kmeans(X, 3, init=first, metric="jeffreys").smoothing == kmeans(X, 3).smoothing > 0


def test_a_continued_fit_predicts_its_own_labels(rng):
    first = kmeans(counts(900, 16) * 1.0, 6, random_state=0)
    thin = rng.multinomial(5, patches(900, 16))
    got = kmeans(thin, 6, init=first)
    assert got.smoothing == first.smoothing
    same(got.predict(thin), got.labels)


def test_the_bins_of_a_fit_pair_by_label():
    X = pd.DataFrame(counts(300, 5), columns=[*"abcde"])
    first = kmeans(X, 3, background="mean", random_state=0)
    got = kmeans(X[[*"edcba"]], 3, init=pickle.loads(pickle.dumps(first)), frozen=[0, 1, 2])
    same(got.centers, first.centers[:, ::-1])
    same(got.labels, first.labels)


def test_other_callers_take_a_fit():
    X = counts(300, 16)
    first = kmeans(X, 3, metric="kl", random_state=0)
    expected = kmeans(X, 4, init=first, random_state=0)
    same(JeffreysKMeans(4, init=first, random_state=0).fit(X).labels_, expected.labels)
    same_fit(kmeans_many([X] * 40, 4, init=first, random_state=0, n_threads=1)[0], expected)
    assert Codebook(MiniBatchJeffreysKMeans(4, init=first).fit(X)).metric == "kl"
    assert Codebook(JeffreysKMeans(3, init=first, metric="hellinger").fit(X)).metric == "hellinger"


@each_metric
@each_form
def test_growing_finds_the_groups_that_were_missed(metric, form):
    X, labels, shares = groups(12)
    fit = kmeans(form(X), 12, init=shares[[7, 2, 9]], metric=metric, random_state=0)
    found = np.asarray(fit.labels)
    assert len(set(zip(found, labels, strict=True))) == len(set(found)) == 12
    same(found[[7, 2, 9]], [0, 1, 2])


def test_growing_from_too_few_clusters_of_many_rows():
    X, labels, _ = groups(40, 200)
    fit = kmeans(X, 40, init=kmeans(X, 15, random_state=0), random_state=0)
    assert len(set(zip(fit.labels, labels, strict=True))) == 40


def test_growing_from_copies_of_one_center():
    X = counts(2000, 16)
    fit = kmeans(X, 40, init=np.ones((30, 16)), random_state=0)
    assert len(set(fit.labels)) == 40


@each_metric
@each_form
def test_frozen_centers_stay_and_the_others_are_centroids(metric, form):
    X, start = counts(700, 16), patches(6, 16)
    start[4] = np.arange(1, 17) ** 9.0 / np.sum(np.arange(1, 17) ** 9.0)
    start[5] = start[4]  # so its cluster stays empty
    options = {"metric": metric, "smoothing": 0.1}
    fit = kmeans(form(X), 6, init=start, frozen=[1, 4, 5], tol=0, **options)
    same(fit.centers[[1, 4, 5]], start[[1, 4, 5]])
    assert fit.converged
    assert_exact(fit, X)
    for j in 0, 2, 3:
        close(fit.centers[j], jeffreys.centroid(X[np.asarray(fit.labels) == j], **options), 1e-7)


@settings(max_examples=25)
@given(
    st.lists(st.booleans(), min_size=5, max_size=5),
    st.sampled_from(["frequency", "positive", "normalized", "variational"]),
    st.sampled_from(["f4", "f8"]),
)
def test_both_loops_agree_on_any_mask(mask, centroid, dtype):
    X = patches(300, 9).astype(dtype)
    options = {"init": X[:5], "frozen": mask, "centroid": centroid, "max_iter": 4}
    compiled, plain = (kmeans(X, 5, algorithm=name, **options) for name in ("auto", "lloyd"))
    same(compiled.centers[mask], X[:5][mask])
    same(plain.centers[mask], X[:5][mask])
    same(compiled.labels, plain.labels)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frozen": [0]}, "pass them, or a fit, as init"),
        ({"init": np.ones((3, 4)), "frozen": [3]}, "numbered from 0 to 2"),
        ({"init": np.ones((3, 4)), "frozen": [-1]}, "center -1"),
        ({"init": np.ones((2, 4)), "frozen": [2]}, "init gives only 2"),
        ({"init": np.ones((3, 4)), "frozen": [True] * 4}, "mask of 4"),
        ({"init": np.ones((3, 4)), "frozen": [True] * 2}, "mask of 2"),
        ({"init": np.ones((3, 4)), "frozen": [0.5]}, "mask of booleans"),
        ({"init": np.ones((4, 4))}, "or fewer centers"),
        ({"init": np.ones((3, 4)), "frozen": [0], "smoothing": 0}, "not in a frozen center"),
        ({"callback": True}, "callback must be a function"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        kmeans(patches(30, 4) * [1, 1, 1, 0], 3, **options)


@each_fit
def test_a_callback_sees_every_iteration_and_changes_nothing(case):
    (X, options), states = case(), []

    def spoil(state):
        states.append(state)
        state.centers[:] = 0

    fit = kmeans(X, 6, random_state=0, callback=spoil, **options)
    same_fit(fit, kmeans(X, 6, random_state=0, **options))
    assert [state.iteration for state in states] == [*range(1, len(states) + 1)]
    assert len(states) >= max(fit.n_iter, 3)
    assert {(state.centers.shape, state.centers.dtype) for state in states} == {
        (fit.centers.shape, fit.centers.dtype)
    }
    assert 0.7 < states[2].loss / fit.inertia < 1.5
    if fit.converged:
        close(min(state.loss for state in states[-fit.n_iter :]), fit.inertia, 1e-7)


@each_fit
@pytest.mark.parametrize("last", [1, 3])
def test_a_callback_stops_the_fit_at_its_centers(case, last):
    (X, options), states = case(), []

    def stop(state):
        states.append(state)
        return state.iteration == last

    fit = kmeans(X, 6, random_state=0, callback=stop, **options)
    assert len(states) == last
    assert not fit.converged
    same(fit.centers, states[-1].centers)
    assert_exact(fit, X, options.get("weights", 1.0))
    assert (np.diff(fit.history) <= 0).all()
    if "frozen" in options:
        same(fit.centers[1], options["init"][1])


def test_a_state_can_be_pickled_after_the_fit():
    states = []
    kmeans(counts(7000, 16), 6, callback=states.append)
    loaded = pickle.loads(pickle.dumps(states[1]))
    assert (loaded.iteration, loaded.loss) == (2, states[1].loss)
    same(loaded.centers, states[1].centers)


def test_a_mask_may_cover_only_the_given_centers():
    X = patches(300, 9)
    same(kmeans(X, 5, init=X[:2].tolist(), frozen=[False, True]).centers[1], X[1])


def test_stopping_equals_a_lower_max_iter():
    X, start = patches(900, 16), patches(6, 16)
    stopped = kmeans(X, 6, init=start, callback=lambda state: state.iteration == 4)
    short = kmeans(X, 6, init=start, max_iter=4)
    same(stopped.centers, short.centers)
    close(stopped.history, short.history, 1e-9)


@each_fit
def test_an_exception_in_a_callback_passes_through(case):
    (X, options), before = case(), threading.active_count()
    with pytest.raises(ZeroDivisionError):
        kmeans(X, 6, n_threads=3, callback=lambda state: 1 / (state.iteration - 2) > 9, **options)
    assert threading.active_count() == before or isinstance(X, da.Array)  # Dask keeps its own


def test_verbose_shows_how_far_a_fit_has_come(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr("time.monotonic", iter(range(10**6)).__next__)
    kmeans(counts(7000, 16), 6, verbose=True, random_state=0)
    shown = capsys.readouterr().err
    assert "start: coarse iteration 1/40 on a sample, loss about" in shown
    assert "iteration 1/300, gain " in shown


@pytest.mark.skipif(os.name == "nt", reason="needs an alarm")
def test_an_interrupt_reaches_the_compiled_fit():
    script = """
import signal, numpy as np, jeffreys
seen = []
def interrupt(number, frame):
    # Unless the kernel looks for signals, a call of it has the handler run only once.
    seen.append(frame)
    if frame.f_code.co_name == "compiled_runs" and seen.count(frame) == 2:
        print("interrupted")
        raise SystemExit
X = np.random.default_rng(0).random((2**15, 16)) + 1
signal.signal(signal.SIGALRM, interrupt)
signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
try:
    jeffreys.kmeans(X, 32, init="random", n_init=30, tol=0, max_iter=10**9)
finally:
    signal.setitimer(signal.ITIMER_REAL, 0)
"""
    assert python("-c", script).stdout == "interrupted\n"
