"""What a start is given."""

from typing import NamedTuple

import numpy as np

from jeffreys._cluster.fit_data import FitData
from jeffreys._cluster.options import KMeansOptions
from jeffreys._utils.progress import Progress
from jeffreys._utils.threads import Pool

FEW_ROWS = 4000  # a sample would hold most of them


class Problem(NamedTuple):
    data: FitData
    options: KMeansOptions
    rng: "np.random.Generator"
    pool: Pool
    progress: Progress
