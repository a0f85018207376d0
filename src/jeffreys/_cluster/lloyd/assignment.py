"""The assignment step: each row gets its nearest center, wherever the rows live."""

from typing import Any, Protocol

from jeffreys._cluster.fit_data import FitData
from jeffreys._cluster.lloyd.in_memory import LocalAssignment
from jeffreys._cluster.lloyd.streamed import DaskAssignment, StoredAssignment
from jeffreys._cluster.options import KMeansOptions
from jeffreys._data import Dataset, DistributedDataset, LocalDataset
from jeffreys._sums.clusters import ClusterSums
from jeffreys._utils.threads import Pool
from jeffreys._utils.types import Array, Floats


class Assignment(Protocol):
    def assign(self, centers: Floats) -> tuple[ClusterSums, Array]:
        """Give each row its nearest center. Return the sums, and mark those that changed."""

    def labels(self) -> Any:
        """Return the labels of the last `assign`."""

    def labeled(self) -> Dataset:
        """Return the rows with those labels, for use before the next `assign`."""


def assignment_for(data: FitData, options: KMeansOptions, pool: Pool) -> Assignment:
    k, exhaustive = options.k, options.exhaustive
    if isinstance(data.dataset, LocalDataset):
        return LocalAssignment(
            data.searcher(data.dataset.rows, k, pool, exhaustive), once=not options.max_iter
        )
    if isinstance(data.dataset, DistributedDataset):
        return DaskAssignment(data, exhaustive)
    return StoredAssignment(data, exhaustive)
