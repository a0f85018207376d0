"""Where each run begins: the user's centres, or seeds from the rows or from a sample of them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jeffreys._cluster.data import Data
from jeffreys._cluster.remote import Sampler
from jeffreys._cluster.seeding import STARTS, seed
from jeffreys._cluster.workspace import Workspace
from jeffreys._input.options import check_choice, check_count
from jeffreys._progress import Progress
from jeffreys._threads import Pool
from jeffreys._types import Floats


class Starts:
    def __init__(self, init: Any, n_init: Any, k: int) -> None:
        self.init, self.k = check_choice(init, "init", STARTS) if isinstance(init, str) else init, k
        if isinstance(n_init, str) and n_init != "auto":
            raise ValueError(f"n_init must be 'auto' or a positive integer; got {n_init!r}")
        self.n_init = None if isinstance(n_init, str) else check_count(n_init, "n_init")

    def count(self, data: Data) -> int:
        if not isinstance(self.init, str):
            return 1
        return self.n_init or 1

    def centres(
        self,
        data: Data,
        workspace: Workspace | None,
        rng: "np.random.Generator",
        pool: Pool,
        progress: Progress,
    ) -> Iterator[Floats]:
        """Yield the starting centres of each run. Without a workspace, seeds come from a sample."""
        if not isinstance(self.init, str):
            yield data.given_centres(self.init, self.k)
            return
        if workspace is None:
            progress.show("sampling rows for the seeds")
            sample = Sampler.of_data(data).draw(data, max(40 * self.k, 2000), rng)
            workspace = Workspace(sample, data.survey, self.k, pool)
        for _ in range(self.count(data)):
            yield seed(workspace, self.k, self.init, rng, progress)
