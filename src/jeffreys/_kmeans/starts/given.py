"""The start from the user's centers. If they are fewer than k, a quick fit adds the rest."""

from collections.abc import Callable, Iterable

import numpy as np

from jeffreys._data import RAW, DenseBlock, read_centers
from jeffreys._kmeans.lloyd import best_run
from jeffreys._kmeans.options import KMeansOptions
from jeffreys._kmeans.problem import MAX_TOTAL, FitData, Problem, Start
from jeffreys._metrics import metric_named
from jeffreys._model.codebook import as_frequencies, check_no_blank_centers
from jeffreys._search import Searcher
from jeffreys._utils.errors import DataError, Place
from jeffreys._utils.floating import first_true, representable
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats

# Centers are matched under this metric, since it is finite whatever bins they leave empty.
MATCHING_METRIC = metric_named("hellinger")
# Each round of matching settles most of the given centers that are left. Those that outlast so many
# are crowded together, and stand for no group of their own.
MATCHING_ROUNDS = 8


def start(problem: Problem, choose: Callable[[Problem], Iterable[Start]]) -> Floats:
    """Return k centers, the user's first. `choose` gives the starts of a fit without them."""
    data, options, _, _, monitor = problem
    given = checked_centers(data, options)
    if len(given) == options.k:
        return given
    data.check_cluster_count(options.k)

    def with_given(found: Floats) -> Floats:
        return np.vstack([given, _unmatched(found, given, problem.pool.n_threads)])

    # A quick fit of all k clusters finds the groups. Those with no given center get its own.
    fresh = options._replace(init="auto", frozen=None, splits=True, runs=1)
    fresh = fresh._replace(init=fresh.init_for(data.stats), fast=True)
    quick = problem._replace(options=fresh, monitor=monitor.of_start(with_given))
    [found] = choose(quick)
    return with_given(found.centers if found.has_iterated else best_run(quick, [found]).centers)


def _unmatched(found: Floats, given: Floats, n_threads: int) -> Floats:
    """Match each given center with a near one of those found, and return the found ones left."""
    wanted = len(found) - len(given)
    waiting = given
    with Pool(n_threads) as pool:
        for _ in range(MATCHING_ROUNDS):
            gaps, nearest = _searcher(waiting, len(found), pool).nearest(found)
            # Of the given centers that want the same one, the nearest gets it.
            order = np.argsort(gaps[:, 0], kind="stable")
            taken, winners = np.unique(nearest[order, 0], return_index=True)
            found = np.delete(found, taken, axis=0)
            waiting = np.delete(waiting, order[winners], axis=0)
            if not len(waiting):
                return found
        gaps = _searcher(found, len(given), pool).nearest(given)[0][:, 0]
    return found[np.sort(np.argsort(-gaps, kind="stable")[:wanted])]


def _searcher(centers: Floats, k: int, pool: Pool) -> Searcher:
    rows = DenseBlock(centers, RAW, "init")
    return Searcher(rows, rows.scan(0.0), k, pool, metric=MATCHING_METRIC)


def checked_centers(data: FitData, options: KMeansOptions) -> Floats:
    """Return the user's centers. They are normalized with the rows, and never smoothed."""
    given, order = read_centers(options.init, "init", data.bins)
    centers = (given if order is None else given[..., order]).astype(np.float64, order="C")
    k = options.k
    d = data.dataset.d
    if centers.ndim != 2 or not 0 < len(centers) <= k or centers.shape[1] != d:
        raise ValueError(f"init must have shape {(k, d)}, or fewer centers; got {centers.shape}")
    may_be_empty = data.metric.finite or data.has_gaps
    good = np.isfinite(centers) & (centers >= 0 if may_be_empty else centers > 0)
    good[:, data.empty_bins] |= centers[:, data.empty_bins] == 0
    if not good.all():
        row, bin = first_true(~good)
        wanted = "finite and not negative" if may_be_empty else "positive and finite"
        remedy = "" if may_be_empty else " It is not smoothed for you: use jeffreys.smooth."
        raise DataError(
            "init",
            f"$argument must be {wanted}; it has {centers[row, bin]} at $place.{remedy}",
            Place(row, bin if order is None else int(order[bin])),
        )
    check_no_blank_centers(centers, "init")
    if data.dataset.preprocessing.normalize:
        centers = as_frequencies(centers)
    elif centers.max() > MAX_TOTAL:
        raise ValueError(f"init has a value above {MAX_TOTAL:g}; rescale it with X")
    if options.frozen is not None:
        _check_frozen(centers, options.frozen, data)
        centers[options.frozen] = representable(centers[options.frozen], data.dtype)
    # Mass there would put the center infinitely far from every row.
    centers[:, data.empty_bins] = 0
    return centers


def _check_frozen(centers: Floats, frozen: Array, data: FitData) -> None:
    if frozen[-1] >= len(centers):
        raise ValueError(f"frozen has center {frozen[-1]}, but init gives only {len(centers)}")
    if centers[frozen][:, data.empty_bins].any():
        raise DataError(
            "X",
            "$argument has a bin that is empty in every row, but not in a frozen center, which is "
            "then infinitely far from them all. Pass $smoothing or $a_pseudocount.",
        )
