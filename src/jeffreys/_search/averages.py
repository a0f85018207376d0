"""The mean J from rows to all the members of groups, from the groups' means alone."""

import numpy as np

from jeffreys import _backend
from jeffreys._data import RowBlock, SparseBlock
from jeffreys._metrics import JEFFREYS
from jeffreys._utils.types import Floats


class GroupTable:
    """The means of y, log y and y . log y in groups of rows, packed for rows that are `like`."""

    def __init__(self, a: Floats, m: Floats, own: Floats, like: RowBlock) -> None:
        self._table: _backend.search.SparseTable | _backend.search.DenseTable
        if like.stays_sparse:
            background = SparseBlock.from_rows(like).csr.background
            self._table = _backend.search.SparseTable(a, background, JEFFREYS.name, 0.0)
            if background is not None:  # sparse rows have their logs over it
                m, own = m - np.log(background), own - (a * np.log(background)).sum(axis=1)
        else:
            self._table = _backend.search.DenseTable(a, None, JEFFREYS.name)
        self._table.average(m, own)
        self._k = len(a)

    def mean_divergences(self, rows: RowBlock) -> Floats:
        """Return them with an error of a few roundings of y . log y, however small they are."""
        out = np.empty((rows.n, self._k))
        if isinstance(self._table, _backend.search.DenseTable):
            self._table.expanded(rows.raw(), rows.preprocessing, out)
        else:
            self._table.expanded(SparseBlock.from_rows(rows).csr, out)
        return out
