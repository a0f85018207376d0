"""k-means under the Jeffreys divergence."""

import warnings
from typing import Any, Literal

import numpy as np

from jeffreys._cluster.data import Data
from jeffreys._cluster.lloyd import Assignment, Lloyd, Run
from jeffreys._cluster.local import LocalAssignment
from jeffreys._cluster.remote import DaskAssignment
from jeffreys._cluster.result import KMeansResult
from jeffreys._cluster.starts import Starts
from jeffreys._cluster.update import SOLVERS
from jeffreys._cluster.workspace import Workspace
from jeffreys._input import options, read_source
from jeffreys._input.arrays import cast, column_names
from jeffreys._input.source import LocalSource
from jeffreys._progress import Progress
from jeffreys._threads import Pool
from jeffreys._types import Histograms, Smoothing


def kmeans(
    X: Histograms,
    n_clusters: int,
    weights: Any = None,
    *,
    centroid: str = "frequency",
    smoothing: Smoothing = "auto",
    pseudocount: float = 0.0,
    init: Any = "k-means++",
    n_init: int | Literal["auto"] = "auto",
    max_iter: int = 300,
    tol: float = 1e-6,
    algorithm: str = "auto",
    random_state: Any = None,
    n_threads: int | None = None,
    verbose: bool = False,
) -> KMeansResult:
    """Cluster histograms so that the weighted sum of J to their centres is least.

    Parameters
    ----------
    X : (n, d) array-like, memory map, sparse matrix or Dask array
    n_clusters : at most the number of rows that have weight.
    weights : (n,), non-negative. A row of weight 0 gets a label and has no other effect.
    centroid : "frequency" (exact, on normalised rows), "positive" (exact, on rows as they are),
        "normalized" (the closed-form approximation) or "variational" (one solver step).
    smoothing : the share of each row's total that is spread over its bins. "auto" is 0 if no
        bin is empty; see docs/text.md for its value otherwise.
    pseudocount : added to every bin first.
    init : "k-means++", "random", "random-partition", or positive centres (n_clusters, d).
    n_init : the number of runs, of which the one with the least loss is returned.
    max_iter, tol : a run stops when labels repeat or the loss falls by less than `tol` of itself.
    algorithm : "lloyd" tries every centre; "auto" skips what it can prove, with the same result.
    random_state : None, a seed, a Generator or a RandomState.
    n_threads : by default, the CPUs that this process may use. Results do not depend on it.
    verbose : show progress on standard error.
    """
    k = options.check_count(n_clusters, "n_clusters")
    options.check_choice(centroid, "centroid", SOLVERS)
    options.check_choice(algorithm, "algorithm", ("auto", "lloyd"))
    max_iter, tol = options.check_count(max_iter, "max_iter"), options.check_number(tol, "tol")
    smoothing = options.check_smoothing(smoothing)
    pseudocount = options.check_pseudocount(pseudocount)
    starts, rng = Starts(init, n_init, k), options.check_random_state(random_state)
    progress = Progress(options.check_flag(verbose, "verbose"))

    with Pool(n_threads) as pool:
        progress.show("checking the rows")
        data = Data.load(
            read_source(X, pool, weights), smoothing, pseudocount, centroid != "positive"
        )
        data.check_cluster_count(k)
        source, workspace = data.source, None
        if isinstance(source, LocalSource):
            workspace = Workspace(source.rows, data.survey, k, pool)

        def run(number: int, centres: Any) -> Run:
            rows: Assignment
            if workspace:
                rows = LocalAssignment(workspace, k, algorithm)
            else:
                rows = DaskAssignment(source, data.survey, algorithm)
            done = Lloyd(data, rows, centroid, pool, progress).run(centres, max_iter, tol)
            progress.show(
                f"run {number} of {starts.count(data)}: loss {data.true_loss(done.history[-1]):.8g}"
                f" after {len(done.history)} iterations",
                keep=True,
            )
            return done

        best = None
        for number, centres in enumerate(starts.centres(data, workspace, rng, pool, progress), 1):
            done = run(number, centres)
            # Runs that reach one clustering differ by rounding, which must not pick among them.
            if best is None or done.history[-1] < best.history[-1] * (1 - 1e-10):
                best = done

    assert best is not None
    if best.n_empty:
        warnings.warn(
            f"X has only {k - best.n_empty} distinct rows, so {best.n_empty} of the "
            f"n_clusters={k} clusters stay empty",
            RuntimeWarning,
            stacklevel=2,
        )
    history = data.true_loss(np.array(best.history))
    return KMeansResult(
        centers=cast(best.centres, data.dtype),
        labels=best.labels,
        inertia=float(history[-1]),
        n_iter=len(history),
        converged=best.converged,
        history=history,
        smoothing=data.source.recipe.smoothing,
        pseudocount=pseudocount,
        centroid=centroid,
        columns=column_names(X),
    )
