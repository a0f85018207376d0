"""The scheduler: its threads do share the work, and end with their call however that ends."""

import os
import signal
import threading
import time

import pytest
from scipy import sparse

import jeffreys
from jeffreys._utils.threads import Pool
from support import all_pairs, counts, documents, patches, same, same_fit

pytestmark = pytest.mark.usefixtures("many_cpus")
on_linux = pytest.mark.skipif(not os.path.exists("/proc/self/task"), reason="needs /proc")


def threads():
    return {*os.listdir("/proc/self/task")}


def assert_all_end(started):
    """The system lists a thread for a moment after its last instruction."""
    for _ in range(1000):
        if not started & threads():
            return
        time.sleep(0.01)
    pytest.fail("a thread outlived its call")


@pytest.fixture
def on_alarm():
    """Have a function called in the midst of a call, whenever Python may handle a signal."""

    def start(handler):
        signal.signal(signal.SIGALRM, lambda *_: handler())
        signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)

    yield start
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)


@on_linux
@pytest.mark.parametrize("n_threads", [1, 2, 9])
def test_helpers_start_as_asked_and_end_with_the_pool(n_threads):
    book, X = jeffreys.Codebook(patches(200, 64)), patches(40_000, 64)
    before = threads()
    with Pool(n_threads) as pool:
        book._labels(book._read(X, pool))
        started = threads() - before
    assert len(started) == n_threads - 1
    assert_all_end(started)


@on_linux
def test_an_exception_in_the_midst_of_a_loop_ends_the_helpers(on_alarm):
    X, before, started = counts(60_000, 64), threads(), set()

    def interrupt():
        if not started and threads() - before:
            started.update(threads() - before)
            raise KeyboardInterrupt

    on_alarm(interrupt)
    with pytest.raises(KeyboardInterrupt):
        jeffreys.kmeans(X, 2000, init="random", algorithm="lloyd", n_threads=5)
    assert_all_end(started)


@on_linux
def test_a_signal_handler_may_call_the_library(on_alarm):
    X, centers, busy, answers = patches(60_000, 64), patches(1500, 64), threading.Lock(), []

    def handler():
        if len(answers) < 3 and busy.acquire(blocking=False):
            answers.append(jeffreys.predict(X[:3000], centers[:40], n_threads=2))
            busy.release()

    expected = jeffreys.predict(X, centers, n_threads=1)
    on_alarm(handler)
    while len(answers) < 3:
        same(jeffreys.predict(X, centers, n_threads=3), expected)
    same(answers, [all_pairs(X[:3000], centers[:40]).argmin(axis=1)] * 3)


@pytest.mark.parametrize(("start", "k"), [("hierarchical", 100), ("annealed", 5)])
def test_very_many_threads_give_the_same_bits(start, k):
    X = counts(30_000, 32) if start == "hierarchical" else sparse.csr_array(documents(3000, 900)[0])
    one, many = (jeffreys.kmeans(X, k, random_state=0, n_threads=count) for count in (1, 64))
    same_fit(many, one)


def test_a_search_within_a_task_ends_when_its_call_is_abandoned():
    begun, steps = threading.Event(), []

    def step(number):
        begun.set()
        steps.append(threading.Event().wait(0.01))

    def task(_):
        if threading.current_thread() is threading.main_thread():
            begun.wait(10)
            raise KeyboardInterrupt
        Pool(1).run(step, range(2000))

    with pytest.raises(KeyboardInterrupt), Pool(2) as pool:
        pool.run(task, range(2))
    assert 0 < len(steps) < 2000
