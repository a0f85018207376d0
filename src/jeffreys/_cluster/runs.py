"""Where each run of the Lloyd loop starts, and which run wins."""

from collections.abc import Iterator

import numpy as np

from jeffreys._cluster.embedding import embed, embedding_sample
from jeffreys._cluster.fit_data import Data
from jeffreys._cluster.lloyd import Assignment, Lloyd, Run
from jeffreys._cluster.local import LocalAssignment
from jeffreys._cluster.options import Plan
from jeffreys._cluster.seeding import centres_of_partition, seed
from jeffreys._data.dataset import LocalSource
from jeffreys._search.cache import Workspace
from jeffreys._utils.progress import Progress
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Floats

MOSTLY_EMPTY = 0.9  # of the bins. Beyond it, a single row says too little to be a seed
EMBEDDED_RUNS = 3


def best_run(
    data: Data, plan: Plan, rng: "np.random.Generator", pool: Pool, progress: Progress
) -> Run:
    source, workspace, best = data.source, None, None
    if isinstance(source, LocalSource):
        workspace = Workspace(source.rows, data.survey, plan.k, pool)
    for number, centres in enumerate(_starts(data, plan, workspace, rng, pool, progress), 1):
        rows: Assignment
        if workspace:
            rows = LocalAssignment(workspace, plan.k, plan.algorithm)
        else:
            from jeffreys._cluster.remote import DaskAssignment

            rows = DaskAssignment(source, data.survey, plan.algorithm)
        run = Lloyd(data, rows, plan.mode, pool, progress).run(centres, plan.max_iter, plan.tol)
        loss, n_iter = data.true_loss(run.history[-1]), len(run.history)
        progress.show(
            f"run {number} of {plan.runs}: loss {loss:.8g}, {n_iter} iterations", keep=True
        )
        # Runs that reach one clustering differ by rounding, which must not pick among them.
        if best is None or run.history[-1] < best.history[-1] * (1 - 1e-10):
            best = run
    assert best is not None
    return best


def _starts(
    data: Data,
    plan: Plan,
    workspace: Workspace | None,
    rng: "np.random.Generator",
    pool: Pool,
    progress: Progress,
) -> Iterator[Floats]:
    k = plan.k
    if not isinstance(plan.init, str):
        yield data.given_centres(plan.init, k)
        return
    embedded = plan.init == "k-means++" and k > 1 and data.survey.empty_share > MOSTLY_EMPTY
    if workspace is None:
        from jeffreys._cluster.remote import Sampler

        progress.show("sampling rows for the seeds")
        size = embedding_sample(data.survey, k) if embedded else max(40 * k, 2000)
        workspace = Workspace(Sampler.of_data(data).draw(data, size, rng), data.survey, k, pool)
    if not embedded:
        yield from (seed(workspace, k, plan.init, rng, progress) for _ in range(plan.runs))
        return
    progress.show("finding the main axes of the rows")
    sample, points = embed(workspace.rows, embedding_sample(data.survey, k), k, rng)
    inner = Plan(k, "positive", 0.0, 0.0, "k-means++", EMBEDDED_RUNS, 30, 1e-3, "auto")
    inner_data = inner.load(LocalSource(points, pool))
    for _ in range(plan.runs):
        labels = best_run(inner_data, inner, rng, pool, progress.within("seeds: ")).labels
        yield centres_of_partition(sample.replace(labels=labels), k, pool)
