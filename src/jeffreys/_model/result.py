"""What `kmeans` returns."""

import os
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from jeffreys import _storage
from jeffreys._data import RAW
from jeffreys._model.codebook import Codebook
from jeffreys._model.file import read_model, write_model
from jeffreys._utils.checks import check_choice
from jeffreys._utils.containers import is_dask
from jeffreys._utils.floating import own_floating_point, own_floating_point_in_methods
from jeffreys._utils.tables import (
    ShortTable,
    ShownAsTable,
    and_more,
    bin_name,
    counted,
    largest,
    listed,
)
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats, Histograms

# The fitted state of a result that the user has made. Its fields say the rest.
NO_FIT = RAW.stored() | {"metric": "jeffreys", "auto": None, "bins": (None, None)}


@dataclass(eq=False, repr=False)
@own_floating_point_in_methods
class KMeansResult(ShownAsTable):
    """A clustering, as `kmeans` returns it.

    The labels and the inertia belong to the centers, converged or not. For float32 input the
    centers are rounded at every iteration, so that this still holds.

    Parameters
    ----------
    centers : ndarray of shape (n_clusters, d)
        The centers.
    labels : ndarray of shape (n,)
        Each row's nearest center, with ties to the lowest index, or -1 if it has no counts. It is
        lazy for Dask input.
    inertia : float
        The loss: the weighted sum of the divergences from the rows to their centers.
    n_iter : int
        The exact iterations of the best run. Those of its start, and those before its last split
        and merge, do not count.
    converged : bool
        False if `max_iter` stopped it, or `algorithm="fast"` did.
    history : ndarray of shape (n_iter,)
        The loss after each iteration. It never rises.
    smoothing : float
        The value that was used.
    pseudocount : float
        The value that was used.
    centroid : str
        The kind of center.
    columns : list or None
        The labels of the bins, if X had any.
    background : ndarray of shape (d,) or None
        The shares in which smoothing was spread, and is for new rows. None is evenly.
    metric : str
        The divergence.
    input : str
        Whether the rows were "histograms" or "logits", as new rows must be.
    _book : Codebook, optional
        Private: the fitted state, which `codebook` returns unless these fields are edited.

    Examples
    --------
    >>> X = [[9, 1], [8, 2], [2, 8], [1, 9]]
    >>> jeffreys.kmeans(X, 2, random_state=0)
    KMeansResult: 4 rows of 2 bins in 2 clusters, under jeffreys with smoothing 0
    loss 0.0806806, converged after 1 iteration
    cluster  rows  largest bins of the center
          0     2  bin 1, bin 0
          1     2  bin 0, bin 1
    """

    centers: Array
    labels: Any
    inertia: float
    n_iter: int
    converged: bool
    history: Floats
    smoothing: float
    pseudocount: float
    centroid: str
    columns: list[Any] | None = None
    background: Floats | None = field(default=None, kw_only=True)
    metric: str = field(default="jeffreys", kw_only=True)
    input: str = field(default="histograms", kw_only=True)
    _book: Codebook = field(default_factory=lambda: Codebook._of_settings(NO_FIT), kw_only=True)

    def predict(
        self,
        X: Histograms,
        *,
        unknown_bins: Literal["error", "drop"] = "error",
        n_threads: int | None = None,
    ) -> Any:
        """Return the nearest center of each row, prepared as in the fit.

        Labeled bins are paired by label. After smoothing="auto", a row whose empty bins could be
        hiding more than those of any row in the fit gets more smoothing.

        Parameters
        ----------
        X : array_like of shape (n, d)
            One histogram a row.
        unknown_bins : {"error", "drop"}, default "error"
            For X with other labels of bins than the fit's. With "drop", the fit's bins that X lacks
            are 0, and those that the fit lacks are left out before the rows are normalized.
        n_threads : int, optional
            By default, or if -1, the CPUs that this process may use. Results do not depend on it.

        Returns
        -------
        ndarray of shape (n,)
            The labels; lazy for Dask input. A row with no counts in the fit's bins gets -1.

        Examples
        --------
        >>> X = [[9, 1], [8, 2], [2, 8], [1, 9]]
        >>> jeffreys.kmeans(X, 2, random_state=0).predict([[70, 30]]).tolist()
        [1]
        """
        if check_choice(unknown_bins, "unknown_bins", ("error", "drop")) == "error":
            return self.codebook(n_threads=n_threads).predict(X)
        with Pool(n_threads) as pool:
            book = self.codebook()
            return book._labels(book._read(X, pool, drops_unknown=True))

    def codebook(self, *, n_threads: int | None = None) -> Codebook:
        """Return a codebook that answers as this fit does now. Later edits do not reach it.

        Parameters
        ----------
        n_threads : int, optional
            By default, or if -1, the CPUs that this process may use. Results do not depend on it.

        Returns
        -------
        Codebook
            It has the fit's centers, metric, smoothing and bins.

        Examples
        --------
        >>> X = [[9, 1], [8, 2], [2, 8], [1, 9]]
        >>> jeffreys.kmeans(X, 2, random_state=0).codebook().nearest([[70, 30]], 2)[1].tolist()
        [[1, 0]]
        """
        return self._codebook(n_threads)

    def _codebook(self, n_threads: int | None = None) -> Codebook:
        return self._book._following(
            self.centers,
            n_threads,
            metric=self.metric,
            pseudocount=self.pseudocount,
            smoothing=self.smoothing,
            normalize=self.centroid != "positive",
            background=self.background,
            input=self.input,
            bins=(self.columns, self._book._stored_bins[1]),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as an .npz file of plain arrays, whole or not at all.

        Lazy labels are left out, and load as None.

        Parameters
        ----------
        path : str or path
            The file, named exactly so. One that exists is replaced, unless it is read-only.

        See Also
        --------
        load : Read it back.

        Examples
        --------
        >>> X = [[9, 1], [8, 2], [2, 8], [1, 9]]
        >>> jeffreys.kmeans(X, 2, random_state=0).save("model.npz")
        """
        write_model(self.__getstate__(), path)

    def _table(self) -> ShortTable:
        centers = np.asarray(self.centers)
        k, d = centers.shape
        known = isinstance(self.labels, np.ndarray)
        sizes = np.zeros(k, int)
        if known:  # the label -1, and any that an edit has put beyond k, are counted apart
            sizes = np.bincount(self.labels.clip(-1, k) + 1, minlength=k + 1)[1 : k + 1]
        shown = largest(sizes)
        lines = []
        for j in shown:
            bins = np.argsort(-centers[j], kind="stable")[:5]
            names = [bin_name(self.columns, bin) for bin in bins if centers[j, bin] > 0]
            lines.append((j, f"{sizes[j]:,}" if known else "?", listed(names)))
        rows = "rows" if self.labels is None else counted(len(self.labels), "row")
        settings = f"{self.metric} with smoothing {self.smoothing:g}"
        if self.pseudocount:
            settings += f", pseudocount {self.pseudocount:g}"
        if self.input == "logits":
            settings += ", from logits"
        if self.centroid != "frequency":
            settings += f", {self.centroid} centroids"
        return ShortTable(
            f"{rows} of {counted(d, 'bin')} in {counted(k, 'cluster')}, under {settings}\n"
            f"loss {self.inertia:.6g}, {'converged' if self.converged else 'stopped'} after "
            + counted(self.n_iter, "iteration"),
            ("cluster", "rows", "largest bins of the center"),
            lines,
            and_more(len(shown), k, "smaller cluster" if known else "other"),
        )

    def __getstate__(self) -> dict[str, Any]:
        # Lazy labels would tie the pickle to the data and its cluster.
        labels = None if is_dask(self.labels) else self.labels
        return _storage.stamped(vars(self) | {"labels": labels, "_book": self._book._settings()})

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = _storage.upgraded(state, "result")
        vars(self).update(state, _book=Codebook._of_settings(state["_book"]))


@own_floating_point
def load(path: str | os.PathLike[str]) -> KMeansResult:
    """Read a fit that `KMeansResult.save` or ``jeffreys cluster --model`` wrote.

    Nothing is unpickled. A damaged, foreign or newer file raises ValueError.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    KMeansResult
        It labels new rows as the saved one did.

    Examples
    --------
    >>> X = [[9, 1], [8, 2], [2, 8], [1, 9]]
    >>> jeffreys.kmeans(X, 2, random_state=0).save("model.npz")
    >>> jeffreys.load("model.npz").predict([[70, 30]]).tolist()
    [1]
    """
    fields = read_model(path)
    fields["_book"] = Codebook._of_settings(NO_FIT | fields["_book"])
    return KMeansResult(**fields)
