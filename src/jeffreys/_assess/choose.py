"""The choice of the number of clusters."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from jeffreys import _storage
from jeffreys._assess.noise import is_noise
from jeffreys._assess.silhouette import silhouettes_of
from jeffreys._assess.stability import Fits, report_on
from jeffreys._data import (
    Dataset,
    Labeled,
    LocalDataset,
    PreprocessingOptions,
    RowSampler,
    as_input,
    read_dataset,
    unwrap,
)
from jeffreys._kmeans.problem import FitData
from jeffreys._kmeans.starts import main_axes
from jeffreys._metrics import JEFFREYS
from jeffreys._model.result import KMeansResult
from jeffreys._plots.contents import Trials
from jeffreys._utils.checks import check_count, check_random_state, needs
from jeffreys._utils.floating import own_floating_point, own_floating_point_in_methods
from jeffreys._utils.tables import ShortTable, ShownAsTable, and_more, largest
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Histograms, Smoothing

# A silhouette is a near tie if it is within both of these of the best. The second is relative, so
# that small silhouettes do not all tie.
TIE_DIFFERENCE = 0.015
TIE_SHARE = 0.05
COMPARED_ROWS = 2**14  # each k keeps only so many silhouettes, for the standard errors
# J is nearly the same between any two mostly empty rows, so their silhouettes are taken on their
# main axes. This many hold the groups of such data, and leave out most of its noise.
SILHOUETTE_AXES = 30
# With less, the lesser axes make every further cut of a topic look good. With four times as much,
# the first axes alone decide, and the choice is 2.
AXIS_EMPHASIS = 0.5
NEEDS_COUNTS = "k=1 could not be tested: that needs counts, and the values are not whole numbers"
NOISE = "the rows differ no more than counts that are drawn from one histogram"


@own_floating_point_in_methods
@dataclass(eq=False, repr=False)
class KChoice(ShownAsTable, _storage.Stored):
    """The number of clusters that `choose_k` picks, with the evidence.

    Parameters
    ----------
    k : int
        The choice.
    result : KMeansResult
        The fit with k clusters.
    ks : ndarray of shape (m,)
        Those that were tried, rising.
    losses : ndarray of shape (m,)
        The inertia of each fit.
    silhouettes : ndarray of shape (m,)
        The silhouette score of each, which is 0 for one cluster.
    stabilities : ndarray of shape (m,)
        The score of `stability` for each, which is 1 for one cluster. With `n_resamples=0`, the
        others are NaN.
    ties : list of int
        The other values of k that are about as good.
    noise : bool or None
        Whether the rows differ only by counting noise. None if they are not counts.

    Examples
    --------
    >>> X = [[9, 1], [8, 2], [2, 8], [1, 9]] * 10
    >>> choice = jeffreys.choose_k(X, [1, 2], random_state=0)
    >>> choice.k, choice.silhouettes.round(2).tolist(), choice.noise
    (2, [0.0, 0.98], False)
    """

    k: int
    result: KMeansResult
    ks: Array
    losses: Floats
    silhouettes: Floats
    stabilities: Floats
    ties: list[int]
    noise: bool | None

    @property
    def is_largest_tried(self) -> bool:
        """Whether k is the last of several `ks`, so that a larger one may be better still."""
        return bool(len(self.ks) > 1 and self.k == self.ks[-1])

    def plot(self) -> Any:
        """Draw the loss, the silhouette and the stability against k.

        Returns
        -------
        matplotlib.figure.Figure
            It shows in a notebook, and has ``savefig``.

        Examples
        --------
        >>> X = [[9, 1], [8, 2], [2, 8], [1, 9]] * 10
        >>> jeffreys.choose_k(X, [1, 2, 3], random_state=0).plot().savefig("k.png")
        """
        with needs("plot", "Matplotlib", "plot"):
            from jeffreys._plots.page import page
        return page(trials=self._drawing())

    def _drawing(self) -> Trials:
        scores = {"Loss": self.losses, "Silhouette": self.silhouettes}
        if not np.isnan(self.stabilities).any():
            scores["Stability"] = self.stabilities
        return Trials(self.ks, scores, self.k, self.ties, self._verdict())

    def _verdict(self) -> str:
        if self.noise:
            link = "as" if self.k == 1 else "but"
            return f"k={self.k}, {link} {NOISE}"
        verdict = f"k={self.k}"
        if self.ties:
            verdict += ", in a near tie with " + ", ".join(f"k={k}" for k in self.ties)
        if self.is_largest_tried:
            verdict += "; it is the largest k tried, so try larger ones"
        if self.noise is None and self.ks[0] == 1 < self.k:
            verdict += f"; {NEEDS_COUNTS}"
        return verdict

    def _table(self) -> ShortTable:
        notes = dict.fromkeys(self.ties, "near tie") | {self.k: "chosen"}
        shown = largest(np.where(self.ks == self.k, np.inf, self.silhouettes))
        lines = []
        for i in shown:
            k = self.ks[i]
            stability = "" if math.isnan(self.stabilities[i]) else f"{self.stabilities[i]:.2f}"
            loss = f"{self.losses[i]:.6g}"
            lines.append((k, loss, f"{self.silhouettes[i]:.4f}", stability, notes.get(k, "")))
        header = "k", "loss", "silhouette", "stability", ""
        footer = and_more(len(shown), len(self.ks), "other")
        return ShortTable(self._verdict(), header, lines, footer)


@own_floating_point
def choose_k(
    X: Histograms,
    ks: Iterable[int],
    *,
    n_resamples: int = 10,
    random_state: Any = None,
    **options: Any,
) -> KChoice:
    """Fit each number of clusters, and keep the one with the greatest silhouette.

    Noise has silhouettes too. So counts are first compared with draws from their pooled histogram.
    If they differ no more than those do, the choice is 1, which then joins `ks`. Another k is a
    near tie if its silhouette is within both 0.015 and 5% of the best, or within the standard error
    of their difference over the rows.

    Silhouettes are under J, whatever the metric. If over 90% of the bins are empty, they are those
    of squared distances on the rows' 30 main axes.

    Parameters
    ----------
    X : array_like of shape (n, d)
        One histogram a row.
    ks : iterable of int
        The numbers to try, such as ``range(1, 13)``. Each is less than the rows that have weight.
    n_resamples : int, default 10
        The refits for the stability of each k. It is reported, and has no part in the choice, so
        0 skips them.
    random_state : int, Generator or RandomState, optional
        The seed. With an integer, each fit is that of `kmeans` with it.
    **options : optional
        Those of `kmeans`, and `weights`, which only the fits use.

    Returns
    -------
    KChoice
        The choice, its fit, and the scores of each k.

    See Also
    --------
    stability : For each cluster and each row.

    Examples
    --------
    >>> X = np.random.default_rng(0).multinomial(50, [0.2, 0.3, 0.5], 200)
    >>> jeffreys.choose_k(X, range(1, 5), random_state=0).k
    1
    """
    count = check_count(n_resamples, "n_resamples", least=0)
    if isinstance(ks, str | Integral) or not isinstance(ks, Iterable):
        raise TypeError(f"ks must be the numbers to try, such as range(1, 13); got {ks!r}")
    tried = sorted({check_count(k, "each of ks") for k in ks})
    if not tried:
        raise ValueError("ks is empty")
    return compare_ks(X, tried, count, random_state, options)


def compare_ks(
    X: Histograms,
    ks: list[int],
    n_resamples: int,
    random_state: Any,
    options: dict[str, Any],
    on_fit: Callable[[KMeansResult, float], None] = lambda *_: None,
) -> KChoice:
    """`ks` is rising. With no resamples, the stabilities are NaN. `on_fit` gets each silhouette."""
    shared_rng = check_random_state(random_state)
    X = unwrap(X, "X")
    init_is_named = isinstance(options.get("init", ""), str)
    if not init_is_named and len(ks) > 1:
        raise ValueError("init must be the name of a start, since centers suit only one k")
    with Pool(options.get("n_threads")) as pool:
        fits = Fits.of(X, ks[0], options, pool, "choose_k")
        n = len(fits.used)
        if ks[-1] >= max(n, 2):
            raise ValueError(f"ks must be less than the {n} rows with weight; got {ks[-1]}")

        counted = _counted_rows(X, fits)
        sampling_rng = np.random.default_rng(shared_rng.integers(2**63))
        noise = is_noise(counted, sampling_rng, pool)
        if noise and ks[0] > 1 and init_is_named:
            ks = [1, *ks]
        scored, scored_numbers = _scored_rows(counted, fits, ks[-1], sampling_rng)

        # A fit has a label for each row, so only those that may yet be chosen are kept.
        trials: list[Trial] = []
        best = one_cluster = None
        for k in ks:
            # With an integer seed, each fit is the one that `kmeans` gives with that seed.
            seeded = isinstance(random_state, Integral)
            rng = check_random_state(random_state) if seeded else shared_rng
            result = fits.of_all(k, rng)
            labels = np.asarray(result.labels)
            silhouettes = silhouettes_of(scored, labels[scored_numbers])
            if k == 1:
                stability = 1.0
            elif n_resamples:
                stability = report_on(labels, k, fits, n_resamples, rng).score
            else:
                stability = math.nan
            sample = silhouettes[:: len(silhouettes) // COMPARED_ROWS + 1].copy()
            trial = Trial(k, result.inertia, float(silhouettes.mean()), stability, sample)
            trials.append(trial)
            on_fit(result, trial.silhouette)
            if k == 1:
                one_cluster = trial, result
            elif best is None or trial.silhouette > best[0].silhouette:
                best = trial, result

    # If even the largest k put all the rows in one cluster, they are all alike.
    all_alike = np.ptp(labels[fits.used]) == 0
    if one_cluster and (noise or all_alike):
        best = one_cluster
    assert best is not None
    chosen, result = best
    return KChoice(
        k=chosen.k,
        result=result,
        ks=np.array(ks),
        losses=np.array([trial.loss for trial in trials]),
        silhouettes=np.array([trial.silhouette for trial in trials]),
        stabilities=np.array([trial.stability for trial in trials]),
        ties=[trial.k for trial in trials if chosen.ties_with(trial, len(scored_numbers))],
        noise=noise,
    )


class Trial(NamedTuple):
    """The scores of one k."""

    k: int
    loss: float
    silhouette: float
    stability: float
    sample: Floats  # the silhouettes of some rows, which are the same rows for every k

    def ties_with(self, other: "Trial", n: int) -> bool:
        """Tell whether another k is about as good on n rows. One cluster ties with nothing."""
        if other is self or self.k == 1 or other.k == 1:
            return False
        standard_error = float(np.std(self.sample - other.sample)) / math.sqrt(n)
        tolerance = min(TIE_DIFFERENCE, TIE_SHARE * abs(self.silhouette))
        return self.silhouette - other.silhouette <= max(tolerance, standard_error)


def _counted_rows(X: Labeled, fits: Fits) -> Dataset:
    """Return the rows that have weight and counts, as they were given and without their weights."""
    given = read_dataset(as_input(X, fits.options.input), fits.pool)
    return LocalDataset(given.take(fits.used), fits.pool) if len(fits.used) < given.n else given


def _scored_rows(
    given: Dataset, fits: Fits, max_clusters: int, rng: "np.random.Generator"
) -> tuple[Dataset, Array]:
    """Return what the silhouettes are taken of, and the numbers in X of the rows behind it."""
    stats = fits.data.stats
    steps = fits.data.dataset.preprocessing
    if stats.mostly_empty:
        size = main_axes.sample_size(stats, max_clusters)
        numbers, _ = RowSampler(given.n, None).draw(size, rng)
        sample = given.take_sparse(numbers)
        points = main_axes.embed(sample, SILHOUETTE_AXES, steps.normalize, rng, AXIS_EMPHASIS)
        return LocalDataset(points, fits.pool), fits.used[numbers]
    # Silhouettes are under J, which may need smoothing where the fit's own metric did not.
    needs_more = not (steps.smoothing or steps.pseudocount or fits.data.metric.bins_must_match)
    smoothing: Smoothing = "auto" if needs_more else steps.smoothing
    options = PreprocessingOptions(steps.pseudocount, smoothing, steps.normalize, steps.background)
    return FitData.load(given, options, JEFFREYS).dataset, fits.used
