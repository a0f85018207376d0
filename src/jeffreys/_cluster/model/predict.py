"""Labels of rows under centers that come from anywhere."""

from typing import Any

from jeffreys._cluster.model.codebook import Codebook, is_fit
from jeffreys._data import Labeled, is_mean, unwrap, with_bins_last
from jeffreys._utils.floating import own_floating_point
from jeffreys._utils.types import Background, Histograms, MetricName, Smoothing


@own_floating_point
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
    """Return the nearest center of each row, with ties to the lowest index.

    A row's label does not depend on the rows beside it.

    Parameters
    ----------
    X : array_like of shape (n, d)
        One histogram a row.
    centers : array_like of shape (k, d), or a fit
        They are normalized with the rows, and never smoothed. A `KMeansResult`, a `Codebook` or a
        fitted k-means estimator brings all its own settings.
    metric, normalize, smoothing, pseudocount, background : optional
        As in `Codebook`.
    n_threads : int, optional
        By default, or if -1, the CPUs that this process may use. Results do not depend on it.

    Returns
    -------
    ndarray of shape (n,)
        The labels; lazy for Dask input. A row with no counts gets -1.

    See Also
    --------
    Codebook : For many calls with the same centers.

    Examples
    --------
    >>> jeffreys.predict([[70, 30], [0, 4]], [[0.15, 0.85], [0.85, 0.15]]).tolist()
    [1, 0]
    """
    X, centers = unwrap(X, "X"), with_bins_last(X, centers)
    shares: Any = background
    if not is_fit(centers):
        centers = unwrap(centers, "centers")
        if X.bins and background is not None and not is_mean(background):
            # An array with no labels stands in the order of X.
            given = unwrap(background, "background")
            shares = Labeled(given.values, given.bins or X.bins)
            centers = centers._replace(bins=centers.bins or X.bins)
    book = Codebook(
        centers,
        metric=metric,
        normalize=normalize,
        smoothing=smoothing,
        pseudocount=pseudocount,
        background=shares,
        n_threads=n_threads,
    )
    return book.predict(X)
