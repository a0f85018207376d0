"""Labels of rows under centres that come from anywhere."""

from typing import Any

from jeffreys._cluster.fit_data import refuse_blank_centres
from jeffreys._cluster.model.codebook import plain_codebook
from jeffreys._cluster.model.new_rows import (
    NewRows,
    as_frequencies,
    checked_centres,
    read_like,
    refuse_empty_centres,
)
from jeffreys._data import Labelled, given_background, is_mean, unwrap
from jeffreys._metrics import metric_named
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Background, Histograms, MetricName, Smoothing


def predict(
    X: Histograms,
    centers: Histograms,
    *,
    metric: MetricName = "jeffreys",
    normalize: bool = True,
    smoothing: Smoothing = "auto",
    pseudocount: float = 0.0,
    background: Background = None,
    n_threads: int | None = None,
) -> Any:
    """Return the nearest centre of each row, with ties to the lowest index.

    Centres do not say how their rows were prepared, so "auto" and "mean" look at this X alone. To
    label new rows as a fit would, pass its smoothing and background, or use `KMeansResult.predict`.

    Parameters
    ----------
    X : array_like of shape (n, d)
        One histogram a row.
    centers : array_like of shape (k, d)
        They are normalised with the rows, and never smoothed.
    metric : str, default "jeffreys"
        One of those of `divergence`.
    normalize : bool, default True
        Divide each row by its total.
    smoothing : float or "auto", default "auto"
        The share of each row's total that is spread over its bins; see `smooth`.
    pseudocount : float, default 0
        Added to every bin of X first.
    background : None, "mean" or array_like of shape (d,), optional
        The proportions in which smoothing spreads its share; see `smooth`.
    n_threads : int, optional
        By default, or if -1, the CPUs that this process may use. Results do not depend on it.

    Returns
    -------
    ndarray of shape (n,)
        The labels; lazy for Dask input.

    See Also
    --------
    Codebook : For many calls with the same centres.

    Examples
    --------
    >>> jeffreys.predict([[70, 30], [0, 4]], [[0.15, 0.85], [0.85, 0.15]]).tolist()
    [1, 0]
    """
    measure = metric_named(metric)
    options = measure.preprocessing(pseudocount, smoothing, normalize, background)
    centres = checked_centres(given := unwrap(centers, "centers"), "centers")
    refuse_blank_centres(centres, "centers")
    with Pool(n_threads) as pool:
        X = unwrap(X, "X")
        dataset = read_like(X, given.bins, centres.shape[1], pool, owner="centers")
        if X.bins and background is not None and not is_mean(background):
            # An array stands in the order of X, whose bins now have the order of the centres.
            shares = given_background(background, X.bins, dataset.d)
            options = options._replace(background=Labelled(shares, X.bins))
        dataset = options.applied(dataset)
        refuse_empty_centres(centres, steps := dataset.preprocessing, measure)
        centres = as_frequencies(centres) if normalize else centres
        return plain_codebook(NewRows(centres, steps, False, measure))._labels_of(dataset)
